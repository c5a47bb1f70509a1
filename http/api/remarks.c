#include "http/api/remarks.h"

#include <stdio.h>
#include <string.h>

#include "base/json/write.h"
#include "base/timestamp.h"
#include "catalog/query/field_names.h"
#include "http/api/handlers.h"

enum { MESSAGE_SIZE = 700 };

static void describe_rank(const struct request *request, enum reason reason, uint32_t place,
                          char message[MESSAGE_SIZE])
{
    const struct query *query = &request->query;
    if (reason == REASON_RETURNED)
        snprintf(message, MESSAGE_SIZE, "It is result number %u%s.", place + 1,
                 place < request->offset ? ", which the offset skips" : "");
    else if (reason == REASON_GROUP_BY)
        snprintf(message, MESSAGE_SIZE,
                 "Better items have filled the limit of %u for its \"%.200s\".", query->group_limit,
                 query->group_field);
    else if (reason == REASON_OUTRANKED && place >= query->k)
        snprintf(message, MESSAGE_SIZE, "At least %u other item%s better.", query->k,
                 query->k == 1 ? " is" : "s are");
    else if (reason == REASON_OUTRANKED)
        snprintf(message, MESSAGE_SIZE,
                 "It is not among the %u nearest items, which the boost ranks. Raise candidates.",
                 query->candidates);
    else
        snprintf(message, MESSAGE_SIZE,
                 "It qualifies, but the approximate search overlooked it. Raise ef, or set exact.");
}

void begin_explanation(struct text *out, const struct request *request, enum reason reason,
                       uint32_t place, const char *message)
{
    struct id id = id_of_node(request->explain);
    char about_rank[MESSAGE_SIZE];
    if (!message)
        describe_rank(request, reason, place, about_rank);
    bool is_skipped = reason == REASON_RETURNED && place < request->offset;
    text_add(out, ",\"explain\":{\"id\":");
    json_write_bytes(out, id.bytes, id.length);
    text_printf(out, ",\"reason\":\"%s\",\"message\":",
                reason_names[is_skipped ? REASON_EXCLUDED : reason]);
    json_write_string(out, message ? message : about_rank);
}

static void describe_failure(const struct explanation *explanation, char message[MESSAGE_SIZE])
{
    const struct clause *failed = explanation->failed;
    const char *subject = explanation->reason == REASON_FILTER
                              ? "It fails the filter's"
                              : "The context fails its targeting's";
    if (!failed)
        snprintf(message, MESSAGE_SIZE, "Its targeting is no valid filter: %s.",
                 item_targeting(explanation->result.item)->problem);
    else if (failed->field)
        snprintf(message, MESSAGE_SIZE, "%s test of \"%.200s\".", subject, failed->field);
    else
        snprintf(message, MESSAGE_SIZE, "%s $or.", subject);
}

/* Returns NULL for a reason that describe_rank() knows. */
static const char *describe(const struct explanation *explanation, char message[MESSAGE_SIZE])
{
    char detail[ABSENCE_SIZE];
    switch (explanation->reason) {
    case REASON_UNKNOWN:
        return "No item has this id. It was never sent, was rejected (see /v1/rejects), or expired "
               "too long ago to be remembered.";
    case REASON_EXPIRED:
        describe_absence(explanation->expiry, detail);
        snprintf(message, MESSAGE_SIZE, "It %s.", detail);
        return message;
    case REASON_SCHEDULED:
        timestamp_format(explanation->result.item->starts_at < TIMESTAMP_MAX
                             ? explanation->result.item->starts_at
                             : TIMESTAMP_MAX,
                         detail);
        snprintf(message, MESSAGE_SIZE, "It starts at %s.", detail);
        return message;
    case REASON_EXCLUDED:
        return "The query leaves it out, by id, ids or exclude.";
    case REASON_FILTER:
    case REASON_TARGETING:
        describe_failure(explanation, message);
        return message;
    case REASON_MIN_SCORE:
        return "Its score is below min_score.";
    default:
        return NULL;
    }
}

void write_explanation(struct text *out, const struct request *request,
                       const struct explanation *explanation)
{
    char message[MESSAGE_SIZE];
    begin_explanation(out, request, explanation->reason, explanation->place,
                      describe(explanation, message));
    if (explanation->result.item) {
        text_add(out, ",\"score\":");
        json_write_float(out, explanation->result.score);
    }
}

struct absent_fields {
    size_t count;
    const char *paths[MAX_TESTS + 2];
};

static void note_if_absent(struct reader *reader, const char *path, struct absent_fields *absent)
{
    if (!path || reader_has_field(reader, path))
        return;
    for (size_t i = 0; i < absent->count; i++)
        if (strcmp(absent->paths[i], path) == 0)
            return;
    absent->paths[absent->count++] = path;
}

static void write_warning(struct reader *reader, const char *path, struct text *out)
{
    char suggestion[SUGGESTION_SIZE], message[MESSAGE_SIZE];
    reader_suggest_field(reader, path, suggestion);
    if (*suggestion)
        snprintf(message, sizeof message, "no item has the field \"%.200s\"; is it \"%s\"?", path,
                 suggestion);
    else
        snprintf(message, sizeof message, "no item has the field \"%.200s\"", path);
    json_write_string(out, message);
}

void write_field_warnings(struct session *session, const struct query *query, struct text *out)
{
    struct absent_fields absent;
    absent.count = 0;
    for (uint32_t i = 0; query->filter && i < query->filter->count; i++)
        note_if_absent(session->reader, query->filter->clauses[i].field, &absent);
    note_if_absent(session->reader, query->boost_field, &absent);
    note_if_absent(session->reader, query->group_field, &absent);
    for (size_t i = 0; i < absent.count; i++) {
        text_add(out, i ? "," : ",\"warnings\":[");
        write_warning(session->reader, absent.paths[i], out);
    }
    for (size_t i = 0; session->routed && i < absent.count; i++) {
        text_add(out, i ? "," : "],\"absent_fields\":[");
        json_write_string(out, absent.paths[i]);
    }
    text_add(out, absent.count ? "]" : "");
}
