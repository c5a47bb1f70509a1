/* How a router reads a shard's answers, by the protocol of shard_protocol.h. */
#include <math.h>

#include "base/base64.h"
#include "base/json/write.h"
#include "http/api/fields.h"
#include "http/api/shard_protocol.h"

static bool has_at(const struct text *body, size_t at, const char *part)
{
    return at + strlen(part) <= body->length && memcmp(body->bytes + at, part, strlen(part)) == 0;
}

static bool has_before(const struct text *body, size_t end, const char *part)
{
    return end >= strlen(part) && has_at(body, end - strlen(part), part);
}

/* Many gateways' errors have this form too, but with codes of their own. */
static bool is_error(const struct text *body)
{
    static const char start[] = "{\"error\":{\"code\":\"";
    if (!has_at(body, 0, start) || !has_before(body, body->length, "\"}}\n"))
        return false;
    for (enum error_code code = 0; code < ERROR_CODES; code++) {
        const char *name = error_name(code);
        if (has_at(body, strlen(start), name) && has_at(body, strlen(start) + strlen(name), "\""))
            return true;
    }
    return false;
}

bool protocol_is_answer(enum route route, unsigned status, const struct text *body)
{
    if (status != 200)
        return is_error(body);
    if (!has_at(body, 0, "{\"") || !has_before(body, body->length, "}\n"))
        return false;
    size_t end = body->length - strlen("}\n");
    if (route == ROUTE_REJECTS)
        return has_at(body, 0, "{\"rejects\":[");
    if (route == ROUTE_ITEM)
        return has_at(body, 0, "{\"id\":") &&
               memmem(body->bytes, end, ",\"vector\":[", strlen(",\"vector\":["));
    while (is_digit(body->bytes[end - 1]))
        end--;
    return has_before(body, end, ",\"snapshot\":");
}

bool protocol_refuse(struct error *error)
{
    return FAIL(error, ERROR_SYSTEM, "a backend's answer is not of the expected form");
}

static bool decode(const char *base64, void *out, size_t expected)
{
    size_t size;
    return base64 && base64_decode(base64, out, expected, &size) && size == expected;
}

bool protocol_read_vector(const cJSON *answer, size_t dim, float *vector, struct error *error)
{
    const char *text = cJSON_GetStringValue(json_member(answer, "vector"));
    return decode(text, vector, dim * sizeof *vector) || protocol_refuse(error);
}

bool protocol_decode_vector(const struct result *result, size_t dim, float *vector)
{
    if (decode(result->vector, vector, dim * sizeof *vector))
        return true;
    memset(vector, 0, dim * sizeof *vector);
    return false;
}

bool protocol_add_sum(const cJSON *answer, uint32_t subject, size_t dim, struct vector_sum *total,
                      struct error *error)
{
    const cJSON *sums = json_member(answer, "sums");
    const cJSON *sum = sums ? cJSON_GetArrayItem(sums, (int)subject) : answer;
    int64_t found;
    if (!json_integer(json_member(sum, "found"), &found))
        return protocol_refuse(error);
    if (found == 0)
        return true;
    double values[MAX_DIM], weight;
    if (!take_real(json_member(sum, "weight"), &weight) ||
        !decode(cJSON_GetStringValue(json_member(sum, "sum")), values, dim * sizeof *values))
        return protocol_refuse(error);
    for (size_t i = 0; i < dim; i++)
        total->values[i] += values[i];
    total->count += (uint32_t)found;
    total->weight += weight;
    return true;
}

/* The inverse of number_sortable() and the shift. The bit that was left out comes back as 0. */
static double score_of_order(int64_t order)
{
    const uint64_t sign = UINT64_C(1) << 63;
    uint64_t sortable = (uint64_t)order << 1;
    uint64_t bits = sortable & sign ? sortable ^ sign : ~(sortable | 1);
    double score;
    memcpy(&score, &bits, sizeof score);
    return score;
}

/* Appends a member's value and a NUL. Returns where that begins, or 0 if there is no such member.
 */
static size_t store_member(struct text *storage, const cJSON *node, const char *name)
{
    const cJSON *member = json_member(node, name);
    if (!member)
        return 0;
    size_t start = storage->length;
    json_write_node(storage, member);
    text_append(storage, "", 1);
    return start;
}

/* Where a result's members begin in its storage, which may move until all is stored. The storage
 * begins with the id, so 0 means that there is no such member. */
struct stored_result {
    size_t id_length, metadata, groups, vector;
};

static size_t store_string(struct text *storage, const char *string)
{
    if (!string)
        return 0;
    size_t start = storage->length;
    text_append(storage, string, strlen(string) + 1);
    return start;
}

static bool store_result(const cJSON *node, const char *metadata_name, struct stored_result *stored,
                         struct text *storage, struct error *error)
{
    struct id id;
    if (!id_from_json(&id, json_member(node, "id"), error))
        return protocol_refuse(error);
    text_clear(storage);
    text_append(storage, id.bytes, id.length);
    text_append(storage, "", 1);
    stored->id_length = id.length;
    stored->metadata = store_member(storage, node, metadata_name);
    stored->groups = store_member(storage, node, "group");
    stored->vector = store_string(storage, cJSON_GetStringValue(json_member(node, "vector")));
    return true;
}

static const char *stored_at(const struct text *storage, size_t start)
{
    return start ? storage->bytes + start : NULL;
}

static struct result result_in(const struct text *storage, struct stored_result stored)
{
    return (struct result){.id = storage->bytes,
                           .id_length = (uint32_t)stored.id_length,
                           .metadata = stored_at(storage, stored.metadata),
                           .groups = stored_at(storage, stored.groups),
                           .vector = stored_at(storage, stored.vector)};
}

/* Leaves it as it is if there is none. */
static bool read_similarity(const cJSON *node, struct result *result, struct error *error)
{
    const struct json_numeric *number = json_numeric(json_member(node, "similarity"));
    if (number && !number_scan(number->text, number->text + number->length, &result->similarity))
        return protocol_refuse(error);
    return isfinite(result->similarity) || protocol_refuse(error);
}

/* NaN if it is none. */
static double read_order(const cJSON *node)
{
    int64_t order;
    return json_integer(node, &order) ? score_of_order(order) : NAN;
}

static bool read_scores(const cJSON *node, struct result *result, struct error *error)
{
    result->score = read_order(json_member(node, "order"));
    if (!isfinite(result->score))
        return protocol_refuse(error);
    result->similarity = result->score;
    return read_similarity(node, result, error);
}

bool protocol_read_result(const cJSON *node, struct result *result, struct text *storage,
                          struct error *error)
{
    struct stored_result stored = {0};
    if (!store_result(node, "metadata", &stored, storage, error))
        return false;
    if (storage->failed)
        return FAIL_MEMORY(error);
    *result = result_in(storage, stored);
    return read_scores(node, result, error);
}

static void read_sources_of_explained(const cJSON *node, struct explanation *explanation)
{
    int64_t own;
    if (json_integer(json_member(node, "source"), &own) && own >= 0 && own < MAX_SOURCES)
        explanation->result.source = (uint32_t)own;
    const cJSON *orders = json_member(node, "orders");
    if (!orders || !json_is_array(orders)) {
        explanation->scores[0] = read_order(json_member(node, "order"));
        return;
    }
    struct json_elements elements = json_elements(orders);
    for (uint32_t source = 0; source < MAX_SOURCES; source++) {
        const cJSON *order = json_next(&elements);
        if (!order)
            return;
        explanation->scores[source] = read_order(order);
    }
}

bool protocol_read_explanation(const cJSON *node, struct explanation *explanation,
                               struct text *storage, struct error *error)
{
    const char *reason = cJSON_GetStringValue(json_member(node, "reason"));
    const char *message = cJSON_GetStringValue(json_member(node, "message"));
    if (!reason || !message)
        return protocol_refuse(error);
    *explanation =
        (struct explanation){.reason = names_find(reason_names, reason),
                             .is_no_candidate = cJSON_IsTrue(json_member(node, "is_no_candidate"))};
    if (!reason_names[explanation->reason])
        return protocol_refuse(error);
    struct stored_result stored = {0};
    if (!store_result(node, "fields", &stored, storage, error))
        return false;
    size_t message_start = store_string(storage, message);
    size_t tests_start = store_member(storage, node, "failed_tests");
    if (storage->failed)
        return FAIL_MEMORY(error);
    explanation->message = stored_at(storage, message_start);
    explanation->failed_tests_json = stored_at(storage, tests_start);
    if (explanation->reason == REASON_UNKNOWN || explanation->reason == REASON_EXPIRED)
        return true;
    explanation->result = result_in(storage, stored);
    read_sources_of_explained(node, explanation);
    if (json_member(node, "score") || reason_depends_on_results(explanation->reason))
        return read_scores(node, &explanation->result, error);
    explanation->result.score = NAN;
    return read_similarity(node, &explanation->result, error);
}

void protocol_read_source(const cJSON *answer, uint32_t source, uint32_t *count, bool *has_more)
{
    const cJSON *sources = json_member(answer, "sources");
    const cJSON *own = sources ? cJSON_GetArrayItem(sources, (int)source) : answer;
    int64_t given;
    *count = json_integer(json_member(own, "count"), &given) ? (uint32_t)given : UINT32_MAX;
    *has_more = cJSON_IsTrue(json_member(own, "more"));
}

static const cJSON *first_element(const cJSON *answer, const char *name)
{
    const cJSON *list = json_member(answer, name);
    return list ? list->child : NULL;
}

/* Adds those of the member's strings that the list lacks. */
static bool add_new_strings(const cJSON *answer, const char *name, struct string_list *list,
                            struct error *error)
{
    for (const cJSON *node = first_element(answer, name); node; node = node->next) {
        const char *string = cJSON_GetStringValue(node);
        if (string && !string_list_has(list, string) &&
            !string_list_add(list, string, strlen(string), error))
            return false;
    }
    return true;
}

bool protocol_read_formula_warnings(const cJSON *answer, struct string_list *warnings,
                                    struct error *error)
{
    return add_new_strings(answer, "formula_warnings", warnings, error);
}

/* NULL if the answer has none with that subject. */
static const char *warning_about(const cJSON *answer, const char *subject)
{
    const cJSON *field = first_element(answer, "absent_fields");
    const cJSON *warning = first_element(answer, "warnings");
    for (; field && warning; field = field->next, warning = warning->next)
        if (cJSON_IsString(field) && strcmp(field->valuestring, subject) == 0)
            return cJSON_GetStringValue(warning);
    return NULL;
}

/* Whether the shard knows nothing of the subject's field, and so has nothing against a warning. */
static bool lacks_field_of(const cJSON *answer, const char *subject)
{
    const char *field = subject_without_types(subject);
    for (const cJSON *node = first_element(answer, "untested_fields"); node; node = node->next)
        if (cJSON_IsString(node) && strcmp(node->valuestring, field) == 0)
            return true;
    return warning_about(answer, field) != NULL;
}

/* The longest, which has a suggestion if any has. NULL unless it holds for every shard. */
static const char *common_warning(const cJSON *const *answers, uint32_t shards, const char *subject)
{
    const char *longest = NULL;
    for (uint32_t shard = 0; shard < shards; shard++) {
        const char *warning = warning_about(answers[shard], subject);
        if (!warning && !lacks_field_of(answers[shard], subject))
            return NULL;
        if (warning && (!longest || strlen(warning) > strlen(longest)))
            longest = warning;
    }
    return longest;
}

bool protocol_read_warnings(const cJSON *const *answers, uint32_t shards,
                            struct field_warnings *warnings, struct error *error)
{
    struct string_list subjects = {0};
    bool ok = true;
    for (uint32_t shard = 0; ok && shard < shards; shard++)
        ok = add_new_strings(answers[shard], "absent_fields", &subjects, error);
    for (size_t i = 0; ok && i < subjects.count; i++) {
        const char *message = common_warning(answers, shards, subjects.items[i]);
        if (message)
            ok = field_warnings_add(warnings, subjects.items[i], message, error);
    }
    string_list_free(&subjects);
    return ok;
}
