#include "http/api/exposition.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/memory.h"
#include "http/api/handlers.h"

void describe_metric(struct text *out, const char *name, const char *type, const char *help)
{
    text_printf(out, "# HELP shelflife_%s %s\n# TYPE shelflife_%s %s\n", name, help, name, type);
}

void write_gauge(struct text *out, const char *name, const char *help, uint64_t value)
{
    describe_metric(out, name, "gauge", help);
    text_printf(out, "shelflife_%s %" PRIu64 "\n", name, value);
}

void write_real(struct text *out, const char *name, const char *help, double value)
{
    describe_metric(out, name, "gauge", help);
    text_printf(out, "shelflife_%s %.4f\n", name, value);
}

void write_seconds(struct text *out, const char *name, const char *help, int64_t time)
{
    write_real(out, name, help, (double)time / SECOND);
}

void write_counter(struct text *out, const char *name, const char *help,
                   const struct counter *counter)
{
    describe_metric(out, name, "counter", help);
    text_printf(out, "shelflife_%s %" PRIu64 "\n", name, counter_read(counter));
}

void write_histogram(struct text *out, const char *name, const char *help,
                     const struct histogram *histogram)
{
    describe_metric(out, name, "histogram", help);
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

static void write_requests(struct text *out, const struct api *api)
{
    static const char *const classes[] = {"2xx", "4xx", "5xx"};
    describe_metric(out, "http_requests_total", "counter",
                    "Requests answered, by route and status.");
    for (enum route route = 0; route < ROUTES; route++)
        for (size_t i = 0; i < COUNT_OF(classes); i++)
            text_printf(out,
                        "shelflife_http_requests_total{route=\"%s\",status=\"%s\"} %" PRIu64 "\n",
                        route_label(route), classes[i], counter_read(&api->replies[route][i]));
    write_counter(out, "http_evictions_total", "Connections closed for being slow or surplus.",
                  &api->evictions);
    write_counter(out, "http_cancellations_total",
                  "Requests that were stopped because their client had gone or their time was up.",
                  &api->cancellations);
    write_gauge(out, "http_waiting_requests",
                "Requests that wait for a worker, a record or a shard, or are with a worker.",
                api->waiting);
    write_gauge(out, "http_memory_bytes",
                "What requests and answers hold, as counted against http.memory_limit.",
                api->memory.used);
    write_histogram(out, "query_duration_seconds", "Time to search for one query.",
                    &api->query_time);
}

void end_metrics(struct call *call, const struct api *api, const char *kernels)
{
    struct text *out = &call->reply;
    call->content_type = "text/plain; version=0.0.4; charset=utf-8";
    write_requests(out, api);
    write_gauge(out, "resident_memory_bytes", "Memory that the process occupies.",
                memory_resident());
    describe_metric(out, "build_info", "gauge", "The version, and the kernels in use.");
    text_printf(out, "shelflife_build_info{version=\"" SHELFLIFE_VERSION "\",kernels=\"%s\"} 1",
                kernels);
}
