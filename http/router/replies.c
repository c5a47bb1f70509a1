#include "http/router/replies.h"

#include <string.h>

#include "base/json/write.h"

const struct shard_request *replies_find_refusal(const struct fanout *fanout)
{
    for (const struct shard_request *part = fanout->parts; part < fanout->parts + fanout->shards;
         part++)
        if (part->status && part->status != 200)
            return part;
    return NULL;
}

size_t replies_bytes(const struct fanout *fanout)
{
    size_t bytes = 0;
    for (uint32_t shard = 0; shard < fanout->shards; shard++)
        bytes += fanout->parts[shard].status ? fanout->parts[shard].reply.length : 0;
    return bytes;
}

/* A reply wraps the deepest metadata in a few more levels. */
bool reply_parse_piece(struct json *json, const char *text, size_t length, struct error *error)
{
    json->unbounded = true;
    json->max_nesting = 3 * MAX_NESTING;
    if (json_parse(json, text, length, error))
        return true;
    error->code = error->code == ERROR_OUT_OF_MEMORY ? error->code : ERROR_SYSTEM;
    error_prefix(error, "a backend's answer");
    return false;
}

bool reply_parse(const struct shard_request *part, struct json *json, int64_t *snapshot,
                 struct error *error)
{
    int64_t own;
    if (!reply_parse_piece(json, part->reply.bytes, part->reply.length, error))
        return false;
    if (json_integer(json_member(json->root, "snapshot"), &own) && own > *snapshot)
        *snapshot = own;
    return true;
}

bool refuse_reply(struct error *error)
{
    return FAIL(error, ERROR_SYSTEM, "a backend's answer is not of the expected form");
}

/* The names here need no escapes, and the numbers are known to be finite. */
void write_member(struct text *out, const cJSON *member)
{
    const struct json_numeric *numeric = json_numeric(member);
    text_add(out, "\"");
    text_add(out, member->string);
    text_add(out, "\":");
    if (numeric)
        text_append(out, numeric->text, numeric->length);
    else
        json_write_node(out, member);
    text_add(out, ",");
}

/* NULL if the answer has none about that field. */
static const char *warning_about(const cJSON *answer, const char *path)
{
    const cJSON *fields = json_member(answer, "absent_fields"),
                *warnings = json_member(answer, "warnings");
    const cJSON *warning = warnings ? warnings->child : NULL;
    for (const cJSON *field = fields ? fields->child : NULL; field && warning;
         field = field->next, warning = warning->next)
        if (cJSON_IsString(field) && strcmp(field->valuestring, path) == 0)
            return cJSON_GetStringValue(warning);
    return NULL;
}

/* The longest, which has a suggestion if any has. */
static const char *common_warning(const cJSON *const *answers, uint32_t shards, const char *path)
{
    const char *longest = NULL;
    for (uint32_t shard = 0; shard < shards; shard++) {
        const char *warning = warning_about(answers[shard], path);
        if (!warning)
            return NULL;
        if (!longest || strlen(warning) > strlen(longest))
            longest = warning;
    }
    return longest;
}

void write_common_warnings(const cJSON *const *answers, uint32_t shards, struct text *out)
{
    const cJSON *fields = NULL;
    for (uint32_t shard = 0; shard < shards && !fields; shard++)
        fields = json_member(answers[shard], "absent_fields");
    bool any = false;
    for (const cJSON *field = fields ? fields->child : NULL; field; field = field->next) {
        const char *warning =
            cJSON_IsString(field) ? common_warning(answers, shards, field->valuestring) : NULL;
        if (warning) {
            text_add(out, any ? "," : ",\"warnings\":[");
            json_write_string(out, warning);
            any = true;
        }
    }
    text_add(out, any ? "]" : "");
}
