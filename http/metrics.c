/* GET /metrics, in Prometheus's text format. No label holds text that needs escaping: topic names
 * are checked at start, and the rest are constants. */
#include <inttypes.h>

#include "base/clock.h"
#include "base/memory.h"
#include "http/routes.h"

static void describe(struct text *out, const char *name, const char *type, const char *help)
{
    text_printf(out, "# HELP shelflife_%s %s\n# TYPE shelflife_%s %s\n", name, help, name, type);
}

static void write_gauge(struct text *out, const char *name, const char *help, uint64_t value)
{
    describe(out, name, "gauge", help);
    text_printf(out, "shelflife_%s %" PRIu64 "\n", name, value);
}

static void write_real(struct text *out, const char *name, const char *help, double value)
{
    describe(out, name, "gauge", help);
    text_printf(out, "shelflife_%s %.4f\n", name, value);
}

static void write_seconds(struct text *out, const char *name, const char *help, int64_t time)
{
    write_real(out, name, help, (double)time / SECOND);
}

static void write_counter(struct text *out, const char *name, const char *help,
                          const struct counter *counter)
{
    describe(out, name, "counter", help);
    text_printf(out, "shelflife_%s %" PRIu64 "\n", name, counter_read(counter));
}

static void write_histogram(struct text *out, const char *name, const char *help,
                            const struct histogram *histogram)
{
    describe(out, name, "histogram", help);
    uint64_t count = 0;
    for (int i = 0; i < HISTOGRAM_BOUNDS; i++) {
        count += counter_read(&histogram->buckets[i]);
        text_printf(out, "shelflife_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name,
                    (double)histogram_bounds[i] / SECOND, count);
    }
    count += counter_read(&histogram->buckets[HISTOGRAM_BOUNDS]);
    text_printf(out, "shelflife_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, count);
    text_printf(out, "shelflife_%s_sum %.6f\n", name,
                (double)counter_read(&histogram->sum) / SECOND);
    text_printf(out, "shelflife_%s_count %" PRIu64 "\n", name, count);
}

static void write_snapshot(struct text *out, struct reader *reader)
{
    reader_enter(reader, clock_wall());
    struct status status = reader_status(reader);
    write_gauge(out, "ready", "1 once the backlog that existed at start is applied.", status.ready);
    write_gauge(out, "items", "Items that queries can return.", status.census.ids[STANDING_ACTIVE]);
    write_gauge(out, "scheduled_items", "Items that have not started yet.",
                status.census.ids[STANDING_SCHEDULED]);
    write_gauge(out, "remembered_ids", "Ids without an item, kept for the ordering window.",
                status.census.ids[STANDING_REMEMBERED]);
    write_gauge(out, "repair_backlog", "Hidden vectors that are still in the graph.",
                status.census.repairs_waiting);
    int64_t staleness = reader_staleness(reader);
    if (staleness >= 0)
        write_seconds(out, "staleness_seconds",
                      "Time since queries last saw all that the log held.", staleness);
    describe(out, "partition_lag", "gauge", "Records that queries do not see yet.");
    for (uint32_t i = 0; i < status.partitions; i++) {
        struct partition partition = reader_partition(reader, i);
        if (partition.end_offset >= 0)
            text_printf(out,
                        "shelflife_partition_lag{topic=\"%s\",partition=\"%" PRId32 "\"} %" PRId64
                        "\n",
                        partition.topic, partition.number, partition.end_offset - partition.offset);
    }
    reader_leave(reader);
}

static void write_events(struct text *out, struct catalog *catalog)
{
    const struct catalog_counters *counters = catalog_counters(catalog);
    describe(out, "events_total", "counter", "Events accepted, by operation.");
    for (enum op op = 0; op < OPS; op++)
        text_printf(out, "shelflife_events_total{op=\"%s\"} %" PRIu64 "\n", op_names[op],
                    counter_read(&counters->events[op]));
    write_counter(out, "outdated_events_total",
                  "Accepted events that a later one had already replaced.", &counters->outdated);
    describe(out, "rejects_total", "counter", "Records rejected, by reason.");
    for (enum error_code code = 0; code < ERROR_REJECT_CODES; code++)
        text_printf(out, "shelflife_rejects_total{reason=\"%s\"} %" PRIu64 "\n", error_name(code),
                    counter_read(&catalog_rejects(catalog)->by_reason[code]));
    write_histogram(out, "record_to_visible_seconds",
                    "From a record's timestamp to its snapshot, once ready.",
                    &counters->record_to_visible);
    write_histogram(out, "publish_duration_seconds", "Time to publish a snapshot.",
                    &counters->publish_time);
}

static void write_feed(struct text *out, const struct catalog_counters *counters)
{
    const struct feed_counters *feed = &counters->feed;
    write_gauge(out, "broker_connected", "1 while Kafka answers.", feed->connected);
    write_gauge(out, "memory_full", "1 while records wait for memory.", feed->memory_full);
    write_gauge(out, "catalog_bytes", "Memory that counts against memory.limit.", counters->bytes);
    write_counter(out, "log_gaps_total", "Gaps found in the log.", &feed->gaps);
    write_counter(out, "dead_letters_total", "Rejected records copied to the dead-letter topic.",
                  &feed->dead_letters);
    write_counter(out, "dead_letter_failures_total", "Rejected records that could not be copied.",
                  &feed->dead_letter_failures);
}

static void write_checkpoints(struct text *out, const struct checkpoint_counters *counters)
{
    write_counter(out, "checkpoints_total", "Checkpoints written.", &counters->written);
    write_counter(out, "checkpoint_failures_total", "Checkpoints that could not be written.",
                  &counters->failures);
    write_counter(out, "damaged_checkpoints_total", "Checkpoints set aside at start.",
                  &counters->damaged);
    write_seconds(out, "checkpoint_timestamp_seconds",
                  "The moment that the newest checkpoint shows; 0 if there is none.",
                  counters->written_at);
    write_gauge(out, "checkpoint_bytes", "The size of the newest checkpoint.", counters->bytes);
    write_histogram(out, "checkpoint_duration_seconds", "Time to write a checkpoint.",
                    &counters->duration);
}

static void write_graph(struct text *out, const struct graph *graph)
{
    const struct graph_counters *counters = graph_counters(graph);
    write_counter(out, "graph_inserts_total", "Vectors put into the graph.", &counters->linked);
    write_counter(out, "graph_deletes_total", "Vectors taken out of the graph.",
                  &counters->unlinked);
    write_counter(out, "repair_edges_total", "Edges added to mend deletions.",
                  &counters->repair_edges);
    write_counter(out, "unreachable_repaired_total", "Vectors found with no way in, and given one.",
                  &counters->rescued);
}

static void write_recall(struct text *out, struct catalog *catalog)
{
    const struct recall_counters *counters = &catalog_counters(catalog)->recall;
    if (counter_read(&counters->audits))
        write_real(out, "recall", "Measured on the latest sampled queries.", counters->recall);
    write_real(out, "recall_target", "The setting search.target_recall.",
               catalog_settings(catalog)->target_recall);
    write_counter(out, "recall_samples_total", "Queries that were also answered exactly.",
                  &counters->audits);
    describe(out, "recall_cpu_seconds_total", "counter", "CPU time spent on measuring recall.");
    text_printf(out, "shelflife_recall_cpu_seconds_total %.6f\n", (double)counters->time / SECOND);
    describe(out, "search_width", "gauge", "The width of a query that gives no ef, by its k.");
    for (uint32_t k = 1; k <= MAX_K; k *= 10)
        text_printf(out, "shelflife_search_width{k=\"%" PRIu32 "\"} %" PRIu32 "\n", k,
                    catalog_default_width(catalog, k));
}

static void write_requests(struct text *out, const struct api *api)
{
    static const char *const classes[] = {"2xx", "4xx", "5xx"};
    describe(out, "http_requests_total", "counter", "Requests answered, by route and status.");
    for (enum route route = 0; route < ROUTES; route++)
        for (size_t i = 0; i < COUNT_OF(classes); i++)
            text_printf(out,
                        "shelflife_http_requests_total{route=\"%s\",status=\"%s\"} %" PRIu64 "\n",
                        route_label(route), classes[i], counter_read(&api->replies[route][i]));
    write_counter(out, "http_evictions_total", "Connections closed for being slow or surplus.",
                  &api->shown_out);
    write_histogram(out, "query_duration_seconds", "Time to search for one query.",
                    &api->query_time);
}

bool answer_metrics(struct session *session, struct call *call, struct error *error)
{
    (void)error;
    struct text *out = &call->reply;
    const struct graph *graph = catalog_graph(session->api->catalog);
    call->content_type = "text/plain; version=0.0.4; charset=utf-8";
    write_snapshot(out, session->reader);
    write_events(out, session->api->catalog);
    write_feed(out, catalog_counters(session->api->catalog));
    write_checkpoints(out, &catalog_counters(session->api->catalog)->checkpoint);
    write_graph(out, graph);
    write_recall(out, session->api->catalog);
    write_requests(out, session->api);
    write_gauge(out, "resident_memory_bytes", "Memory that the process occupies.",
                memory_resident());
    describe(out, "build_info", "gauge", "The version, and the kernels in use.");
    text_printf(out, "shelflife_build_info{version=\"" SHELFLIFE_VERSION "\",kernels=\"%s\"} 1",
                graph_kernels(graph));
    return true;
}
