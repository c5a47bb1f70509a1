#include "http/api/model_status.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/json/write.h"
#include "base/timestamp.h"

static void write_model(const struct model_report *report, uint32_t place, struct text *out)
{
    const struct model *model = &report->set.models[place];
    text_printf(out,
                "{\"name\":\"%s\",\"ready\":%s,\"items\":%" PRId64 ",\"dim\":%zu,\"metric\":\"%s\"",
                model->name, report->is_ready[place] ? "true" : "false", report->items[place],
                model->shape.dim, metric_names[model->shape.metric]);
    if (!model_is_configured(model))
        text_printf(out, ",\"id\":\"%s\"", model->id);
    json_write_time_member(out, "added_at", model->added_at);
    json_write_time_member(out, "promoted_at", model->promoted_at);
    text_add(out, "}");
}

void model_report_write(const struct model_report *report, struct text *out)
{
    const struct model_set *set = &report->set;
    if (set->default_place == NO_MODEL)
        text_add(out, ",\"model\":null");
    else
        text_printf(out, ",\"model\":\"%s\"", set->models[set->default_place].name);
    text_printf(out, ",\"has_models_topic\":%s,\"models\":[", set->has_topic ? "true" : "false");
    for (uint32_t place = 0; place < set->count; place++) {
        text_add(out, place ? "," : "");
        write_model(report, place, out);
    }
    text_add(out, "]");
}

static int64_t read_time(const cJSON *node)
{
    const char *text = cJSON_GetStringValue(node);
    int64_t time = 0;
    return text && timestamp_parse(text, strlen(text), &time, &(struct error){0}) ? time : 0;
}

static bool read_model(struct model_report *report, const cJSON *node, const char *name,
                       struct error *error)
{
    const char *id = cJSON_GetStringValue(json_member(node, "id"));
    struct vector_shape shape;
    bool is_sound = report->set.count < MAX_SET_MODELS && name &&
                    model_check_name(name, strlen(name), error) && (!id || model_is_id(id)) &&
                    vector_shape_from_json(&shape, node, error);
    if (!is_sound)
        return FAIL(error, ERROR_SYSTEM, "its status is not Shelflife's; is it an older release?");
    uint32_t place = report->set.count++;
    struct model *model = &report->set.models[place];
    *model = (struct model){.shape = shape,
                            .added_at = read_time(json_member(node, "added_at")),
                            .promoted_at = read_time(json_member(node, "promoted_at"))};
    snprintf(model->name, sizeof model->name, "%s", name);
    snprintf(model->id, sizeof model->id, "%s", id ? id : "");
    report->is_ready[place] = cJSON_IsTrue(json_member(node, "ready"));
    json_integer(json_member(node, "items"), &report->items[place]);
    return true;
}

bool model_report_read(struct model_report *report, const cJSON *status, struct error *error)
{
    *report = (struct model_report){0};
    const cJSON *models = json_member(status, "models");
    if (!cJSON_IsArray(models))
        return read_model(report, status, "default", error);
    const char *chosen = cJSON_GetStringValue(json_member(status, "model"));
    report->set.default_place = NO_MODEL;
    report->set.has_topic = cJSON_IsTrue(json_member(status, "has_models_topic"));
    for (const cJSON *node = models->child; node; node = node->next) {
        const char *name = cJSON_GetStringValue(json_member(node, "name"));
        if (!read_model(report, node, name, error))
            return false;
        if (chosen && strcmp(name, chosen) == 0)
            report->set.default_place = report->set.count - 1;
    }
    return true;
}
