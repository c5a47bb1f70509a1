#include "models/definition.h"

#include <inttypes.h>

#include "base/hash.h"
#include "base/json/write.h"
#include "base/timestamp.h"
#include "base/topic_name.h"

void definition_identify(struct definition *definition)
{
    struct model *model = &definition->model;
    char facts[MODEL_NAME_SIZE + 80];
    snprintf(facts, sizeof facts, "%s %zu %s %" PRId64, model->name, model->shape.dim,
             metric_names[model->shape.metric], model->added_at);
    uint64_t hash = hash_seeded(facts, strlen(facts), 0);
    for (size_t i = 0; i < definition->topics.count; i++)
        hash = hash_seeded(definition->topics.items[i], strlen(definition->topics.items[i]), hash);
    snprintf(model->id, sizeof model->id, "%016" PRIx64, hash);
}

bool definition_has_same_source(const struct definition *one, const struct definition *other)
{
    if (one->topics.count != other->topics.count ||
        one->model.shape.dim != other->model.shape.dim ||
        one->model.shape.metric != other->model.shape.metric)
        return false;
    for (size_t i = 0; i < one->topics.count; i++)
        if (strcmp(one->topics.items[i], other->topics.items[i]) != 0)
            return false;
    return true;
}

/* ---- Reading a record ---- */

static bool read_time(const cJSON *value, const char *name, int64_t *time, struct error *error)
{
    const cJSON *node = json_member(value, name);
    const char *text;
    size_t length;
    if (!json_given(node))
        return true;
    if (json_scalar(node, &text, &length) && timestamp_parse(text, length, time, error) &&
        *time > 0 && *time < END_OF_TIME_FIRST)
        return true;
    return FAIL(error, ERROR_USAGE, "%s must be a time, such as 2027-01-05T03:00:00Z", name);
}

static bool read_topics(struct string_list *topics, const cJSON *list, struct error *error)
{
    if (!cJSON_IsArray(list) || !list->child || cJSON_GetArraySize(list) > MAX_TOPICS)
        return FAIL(error, ERROR_USAGE, "topics must be an array of 1 to %d names", MAX_TOPICS);
    for (const cJSON *node = list->child; node; node = node->next) {
        const char *topic = cJSON_GetStringValue(node);
        if (!topic || !*topic)
            return FAIL(error, ERROR_USAGE, "topics must have only names");
        if (!topic_check_name(topic, strlen(topic), error))
            return false;
        if (!string_list_has(topics, topic) &&
            !string_list_add(topics, topic, strlen(topic), error))
            return false;
    }
    string_list_sort(topics);
    return true;
}

static bool read_source(struct definition *definition, const cJSON *value, struct error *error)
{
    return vector_shape_from_json(&definition->model.shape, value, error) &&
           read_topics(&definition->topics, json_member(value, "topics"), error);
}

static bool read_ends(span_list *ends, const cJSON *list, struct error *error)
{
    if (json_given(list) && !cJSON_IsArray(list))
        return FAIL(error, ERROR_USAGE, "ends must be an array of objects");
    for (const cJSON *node = list ? list->child : NULL; node; node = node->next) {
        const char *topic = cJSON_GetStringValue(json_member(node, "topic"));
        int64_t partition = 0, offset = 0;
        if (!topic || !json_integer(json_member(node, "partition"), &partition) || partition < 0 ||
            partition > INT32_MAX || !json_integer(json_member(node, "offset"), &offset))
            return FAIL(error, ERROR_USAGE,
                        "each of ends needs a topic, a partition and an offset");
        array_push(ends, span_of(topic, (int32_t)partition, 0, offset));
    }
    return !ends->failed || FAIL_MEMORY(error);
}

bool definition_read(struct definition *definition, const char *name, size_t name_length,
                     const cJSON *value, struct error *error)
{
    struct model *model = &definition->model;
    if (!model_check_name(name, name_length, error))
        return false;
    memcpy(model->name, name, name_length);
    if (!cJSON_IsObject(value))
        return FAIL(error, ERROR_USAGE, "expected an object, not %s", json_kind(value));
    if (!read_time(value, "added_at", &model->added_at, error) ||
        !read_time(value, "promoted_at", &model->promoted_at, error) ||
        !read_ends(&definition->ends, json_member(value, "ends"), error))
        return false;
    bool only_promotes = model->promoted_at &&
                         cJSON_GetArraySize(json_member(value, "topics")) == 0 &&
                         !json_member(value, "dim");
    if (!only_promotes && !read_source(definition, value, error))
        return false;
    definition_identify(definition);
    return true;
}

/* ---- Writing one ---- */

void definition_write(const struct definition *definition, struct text *out)
{
    const struct model *model = &definition->model;
    text_add(out, "{\"topics\":");
    json_write_strings(out, &definition->topics);
    if (definition->topics.count)
        text_printf(out, ",\"dim\":%zu,\"metric\":\"%s\"", model->shape.dim,
                    metric_names[model->shape.metric]);
    json_write_time_member(out, "added_at", model->added_at);
    json_write_time_member(out, "promoted_at", model->promoted_at);
    text_add(out, ",\"ends\":[");
    for (size_t i = 0; i < definition->ends.count; i++) {
        const struct offset_span *span = &definition->ends.items[i];
        text_add(out, i ? ",{\"topic\":" : "{\"topic\":");
        json_write_string(out, span->topic);
        text_printf(out, ",\"partition\":%" PRId32 ",\"offset\":%" PRId64 "}", span->partition,
                    span->end);
    }
    text_add(out, "]}");
}

bool definition_copy_promotion(struct definition *to, const struct definition *from,
                               struct error *error)
{
    span_list ends = {0};
    for (size_t i = 0; i < from->ends.count; i++)
        array_push(&ends, from->ends.items[i]);
    if (ends.failed) {
        array_free(&ends);
        return FAIL_MEMORY(error);
    }
    array_free(&to->ends);
    to->ends = ends;
    to->model.promoted_at = from->model.promoted_at;
    return true;
}

void definition_release(struct definition *definition)
{
    string_list_free(&definition->topics);
    array_free(&definition->ends);
}

/* ---- The whole topic ---- */

struct definition *definitions_find(const struct definitions *definitions, const char *name)
{
    for (size_t i = 0; i < definitions->list.count; i++)
        if (strcmp(definitions->list.items[i].model.name, name) == 0)
            return &definitions->list.items[i];
    return NULL;
}

const struct definition *definitions_latest_promoted(const struct definitions *definitions)
{
    const struct definition *latest = NULL;
    for (size_t i = 0; i < definitions->list.count; i++)
        if (definitions->list.items[i].model.promoted_at > (latest ? latest->model.promoted_at : 0))
            latest = &definitions->list.items[i];
    return latest;
}

static void forget_name(struct definitions *definitions, const char *name)
{
    struct definition *older = definitions_find(definitions, name);
    if (older) {
        definition_release(older);
        *older = definitions->list.items[--definitions->list.count];
    }
    string_list_remove(&definitions->removed, name);
    string_list_remove(&definitions->unreadable, name);
}

static bool add_record(struct definitions *definitions, struct record record, struct error *error)
{
    struct json json = {0};
    struct definition definition = {0};
    bool ok = json_parse(&json, record.value, record.value_length, error) &&
              definition_read(&definition, record.key, record.key_length, json.root, error) &&
              (array_reserve(&definitions->list, 1) || FAIL_MEMORY(error));
    if (ok)
        definitions->list.items[definitions->list.count++] = definition;
    else
        definition_release(&definition);
    json_free(&json);
    return ok;
}

static bool take_record(void *context, struct record record, struct error *error)
{
    struct definitions *definitions = context;
    char name[MODEL_NAME_SIZE + 1];
    record.key = record.key ? record.key : "";
    snprintf(name, sizeof name, "%.*s", (int)record.key_length, record.key);
    forget_name(definitions, name);
    if (!record.value)
        return string_list_add(&definitions->removed, name, strlen(name), error);
    if (add_record(definitions, record, error))
        return true;
    if (error_is_transient(error))
        return false;
    error_set(&definitions->complaint, ERROR_USAGE, "The record of \"%s\" is wrong: %.400s", name,
              error->message);
    return string_list_add(&definitions->unreadable, name, strlen(name), error);
}

bool definitions_fetch(struct definitions *definitions, struct topic_client *client,
                       const span_list *spans, struct error *error)
{
    return topic_client_read(client, spans, take_record, definitions, error);
}

void definitions_release(struct definitions *definitions)
{
    for (size_t i = 0; i < definitions->list.count; i++)
        definition_release(&definitions->list.items[i]);
    array_free(&definitions->list);
    string_list_free(&definitions->removed);
    string_list_free(&definitions->unreadable);
    *definitions = (struct definitions){0};
}
