/* GET /v1/status, /v1/rejects, /healthz and /readyz. */
#include <inttypes.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "base/timestamp.h"
#include "http/api/handlers.h"
#include "http/api/model_status.h"

void write_position(struct text *out, bool first, const char *topic, int32_t partition,
                    int64_t offset)
{
    if (!first)
        text_add(out, ",");
    text_add(out, "{\"topic\":");
    json_write_string(out, topic);
    text_printf(out, ",\"partition\":%" PRId32 ",\"offset\":%" PRId64, partition, offset);
}

static const char *json_boolean(bool value)
{
    return value ? "true" : "false";
}

static void write_condition(struct text *out, const struct reader *reader,
                            const struct index *index)
{
    const struct consumer_counters *consumer = index_consumer_counters(index);
    text_printf(out, "\"broker_connected\":%s,\"memory_full\":%s",
                json_boolean(consumer->connected), json_boolean(consumer->memory_full));

    int64_t staleness = reader_staleness(reader);
    text_add(out, ",\"staleness_seconds\":");
    if (staleness >= 0)
        text_printf(out, "%.3f", (double)staleness / SECOND);
    else
        text_add(out, "null");

    json_write_time_member(out, "checkpoint_at",
                           catalog_counters(index_catalog(index))->checkpoint.written_at);
}

/* The name of the model may be NULL, and so may the warnings. */
static void write_warnings(struct text *out, struct warnings *warnings, const char *model,
                           size_t *count)
{
    struct text message = {0};
    for (enum warning warning = 0; warnings && warning < WARNINGS && !message.failed; warning++) {
        text_clear(&message);
        if (model)
            text_printf(&message, "In the model %s: ", model);
        if (!warnings_report(warnings, warning, &message))
            continue;
        text_printf(out, "%s{\"code\":\"%s\",\"message\":", (*count)++ ? "," : "",
                    warning_code(warning));
        json_write_bytes(out, message.bytes ? message.bytes : "", message.length);
        text_add(out, "}");
    }
    if (message.failed)
        out->failed = true;
    text_free(&message);
}

/* Those of a model that is not the default yet are wanted before it is promoted. */
static void write_all_warnings(struct text *out, const struct index_handle *handle,
                               const struct index_table *table)
{
    size_t count = 0;
    text_add(out, ",\"warnings\":[");
    write_warnings(out, handle->warnings, NULL, &count);
    for (uint32_t place = 0; place < table->set.count; place++) {
        const char *name = place == table->set.default_place ? NULL : table->set.models[place].name;
        if (table->indexes[place])
            write_warnings(out, catalog_warnings(index_catalog(table->indexes[place])), name,
                           &count);
    }
    text_add(out, "]");
}

static void write_item_topics(struct text *out, const struct index *index)
{
    const struct string_list *topics = index_topics(index);
    const char *separator = "";
    text_add(out, ",\"item_topics\":[");
    for (size_t i = 0; topics && i < topics->count; i++) {
        if (!index_is_item_topic(index, topics->items[i]))
            continue;
        text_add(out, separator);
        json_write_string(out, topics->items[i]);
        separator = ",";
    }
    text_add(out, "]");
}

static void write_joins(struct text *out, const struct reader *reader,
                        const struct join_list *joins)
{
    text_add(out, ",\"joins\":[");
    for (uint32_t i = 0; i < joins->count; i++) {
        text_printf(out, "%s{\"name\":\"%s\",\"topic\":", i ? "," : "", joins->items[i].name);
        json_write_string(out, joins->items[i].topic);
        text_printf(out, ",\"rows\":%" PRIu32 "}", reader_count_rows(reader, i));
    }
    text_add(out, "]");
}

static bool write_catalog(struct text *out, const struct api *api, struct index *index,
                          struct error *error)
{
    struct catalog *catalog = index_catalog(index);
    const struct catalog_settings *settings = catalog_settings(catalog);
    struct reader *reader = index_enter(index, error);
    if (!reader)
        return false;
    struct status status = reader_status(reader);
    text_printf(out,
                "{\"ready\":%s,\"items\":%" PRIu32 ",\"scheduled\":%" PRIu32
                ",\"dim\":%zu,\"metric\":\"%s\",\"snapshot\":%" PRIu64 ",\"rejected\":%" PRIu64 ",",
                json_boolean(status.ready && !api->draining), status.counts.ids[ID_ACTIVE],
                status.counts.ids[ID_SCHEDULED], settings->graph.dim,
                metric_names[settings->graph.metric], status.snapshot,
                counter_read(&catalog_rejects(catalog)->total));
    text_printf(out, "\"shard\":\"%u/%u\",\"precision\":\"%s\",", settings->shard.index,
                settings->shard.count, precision_names[settings->graph.precision]);
    if (api->extra_status)
        text_printf(out, "%s,", api->extra_status);
    write_condition(out, reader, index);
    write_item_topics(out, index);
    write_joins(out, reader, &settings->joins);
    text_add(out, ",\"partitions\":[");
    for (uint32_t i = 0; i < status.partitions; i++) {
        struct partition partition = reader_partition(reader, i);
        write_position(out, i == 0, partition.topic, partition.number, partition.offset);
        text_printf(out, ",\"end_offset\":%" PRId64 "}", partition.end_offset);
    }
    text_add(out, "]");
    index_leave(index, reader);
    return true;
}

static bool write_models(struct text *out, const struct api *api, const struct index_table *table,
                         struct error *error)
{
    struct model_report report = {table->set};
    for (uint32_t place = 0; place < table->set.count; place++) {
        struct observation seen = {0};
        if (table->indexes[place] && !index_observe(table->indexes[place], &seen, error))
            return false;
        report.is_ready[place] = seen.status.ready && !api->draining;
        report.items[place] = seen.status.counts.ids[ID_ACTIVE];
    }
    model_report_write(&report, out);
    return true;
}

bool answer_status(struct session *session, struct call *call, struct error *error)
{
    const struct api *api = session->api;
    struct text *out = &call->reply;
    struct index_table table;
    handle_take_all(api->handle, &table);
    struct index *index = index_table_default(&table);
    if (!index)
        text_printf(out,
                    "{\"ready\":false,\"items\":0,\"scheduled\":0,\"snapshot\":0,\"rejected\":0,"
                    "\"shard\":\"%u/%u\",\"partitions\":[]",
                    api->shard.index, api->shard.count);
    bool ok =
        (!index || write_catalog(out, api, index, error)) && write_models(out, api, &table, error);
    write_all_warnings(out, api->handle, &table);
    text_add(out, "}");
    index_give_back_all(&table);
    return ok;
}

/* A producer may set any timestamp, and one past the year 9999 cannot be written. */
static void write_record_timestamp(struct text *out, int64_t milliseconds)
{
    int64_t time = 0;
    if (milliseconds > 0 && milliseconds <= TIMESTAMP_MAX / MILLISECOND)
        time = milliseconds * MILLISECOND;
    json_write_time_member(out, "timestamp", time);
}

bool answer_rejects(struct session *session, struct call *call, struct error *error)
{
    if (!enter_model(session, call, (struct model_choice){0}, error))
        return false;
    struct text *out = &call->reply;
    struct reject rejects[REJECTS_KEPT];
    size_t count = rejects_copy(catalog_rejects(index_catalog(call->index)), rejects);
    text_add(out, "{\"rejects\":[");
    for (size_t i = 0; i < count; i++) {
        write_position(out, i == 0, rejects[i].topic, rejects[i].partition, rejects[i].offset);
        write_record_timestamp(out, rejects[i].timestamp);
        text_printf(out, ",\"reason\":\"%s\",\"message\":", error_name(rejects[i].error.code));
        json_write_string(out, rejects[i].error.message);
        if (rejects[i].id.length) {
            text_add(out, ",\"id\":");
            json_write_bytes(out, rejects[i].id.bytes, rejects[i].id.length);
        }
        text_add(out, "}");
    }
    text_add(out, "]}");
    return true;
}

bool answer_health(struct session *session, struct call *call, struct error *error)
{
    (void)session;
    (void)error;
    text_add(&call->reply, "{\"healthy\":true}");
    return true;
}

bool answer_ready(struct session *session, struct call *call, struct error *error)
{
    if (!check_not_draining(session->api, error) || !enter_if_ready(session, call, error))
        return false;
    reader_leave(session->reader);
    text_add(&call->reply, "{\"ready\":true}");
    return true;
}
