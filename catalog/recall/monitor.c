#include "catalog/recall/monitor.h"

#include <math.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "catalog/query/planner.h"

#define IDLE_SLEEP (50 * MILLISECOND)

enum {
    SLEEP_PER_WORK = 52,
    STEPS_ABOVE = 9, /* how far above the step in force a sample is tried */
    SAMPLES_IN_GAUGE = 200,
};

struct recall_monitor {
    struct catalog *catalog;
    struct reader *reader;
    struct json json;
    struct filter filter;
    struct thread thread;
    atomic_bool stopping;
};

/* An item that ties with the last of the exact answer is as good as that one. */
struct truth {
    uint32_t count;
    double min_score;
};

/* Every failure here is a lack of memory, and costs only the sample. */
static bool find(struct recall_monitor *recall_monitor, const struct knn_request *request,
                 uint32_t *count)
{
    struct error error;
    return planner_search(recall_monitor->reader, request, count, &error);
}

static bool find_truth(struct recall_monitor *recall_monitor, struct knn_request request,
                       struct truth *truth)
{
    request.exact = true;
    if (!find(recall_monitor, &request, &truth->count) || truth->count == 0)
        return false;
    truth->min_score = recall_monitor->reader->hits[truth->count - 1].score;
    return true;
}

static bool measure(struct recall_monitor *recall_monitor, const struct knn_request *request,
                    struct truth truth, double *recall)
{
    uint32_t count;
    if (!find(recall_monitor, request, &count))
        return false;
    while (count > 0 && recall_monitor->reader->hits[count - 1].score < truth.min_score)
        count--;
    *recall = (double)count / truth.count;
    return true;
}

static void try_steps(struct recall_monitor *recall_monitor, struct knn_request request,
                      struct truth truth)
{
    struct catalog *catalog = recall_monitor->catalog;
    unsigned highest = ef_tuner_step(&catalog->ef_tuner, request.k) + STEPS_ABOVE;
    double recalls[EF_STEPS], recall = 0;
    request.ef = 0;
    for (unsigned step = 0; step < EF_STEPS; step++) {
        uint32_t previous = request.ef;
        request.ef = ef_at_step(step, request.k);
        if (step <= highest && recall < 1 && request.ef != previous &&
            !measure(recall_monitor, &request, truth, &recall))
            return;
        recalls[step] = recall;
    }
    ef_tuner_learn(&catalog->ef_tuner, request.k, recalls, catalog->settings.target_recall);
}

static void report(struct recall_counters *counters, double recall)
{
    double samples = fmin((double)counter_read(&counters->samples) + 1, SAMPLES_IN_GAUGE);
    counters->recall = counters->recall + (recall - counters->recall) / samples;
    counter_add(&counters->samples, 1);
}

/* The ef is tuned without the filter. A filtered search enlarges its own beam, or scans, and its
 * recall would hide that of the others. */
static void measure_sample(struct recall_monitor *recall_monitor, const struct sample *sample)
{
    struct error error;
    struct truth truth;
    double recall;
    struct knn_request request = {.vector = sample->vector.items,
                                  .query_item =
                                      reader_find(recall_monitor->reader, &sample->query_item),
                                  .k = sample->k,
                                  .ef = sample->ef};
    struct knn_request served = request;
    if (sample->filter.length) {
        if (!json_parse(&recall_monitor->json, sample->filter.bytes, sample->filter.length,
                        &error) ||
            !filter_from_json(&recall_monitor->filter, recall_monitor->json.root, &error))
            return;
        served.clause = recall_monitor->filter.clauses;
    }
    if (!find_truth(recall_monitor, served, &truth) ||
        !measure(recall_monitor, &served, truth, &recall))
        return;
    report(&recall_monitor->catalog->counters.recall, recall);
    if (!request.ef && !recall_monitor->catalog->settings.default_ef &&
        (!served.clause || find_truth(recall_monitor, request, &truth)))
        try_steps(recall_monitor, request, truth);
}

bool recall_monitor_step(struct recall_monitor *recall_monitor, int64_t now)
{
    struct sample *sample = samples_take(&recall_monitor->catalog->samples);
    if (!sample)
        return false;
    reader_enter(recall_monitor->reader, now);
    measure_sample(recall_monitor, sample);
    reader_leave(recall_monitor->reader);
    sample->state = SAMPLE_EMPTY;
    return true;
}

static void *run(void *argument)
{
    struct recall_monitor *recall_monitor = argument;
    for (int64_t start = clock_steady(), spent = 0; !recall_monitor->stopping;) {
        int64_t work = clock_thread() - spent,
                pause = start + SLEEP_PER_WORK * work - clock_steady();
        if (pause > 0) {
            clock_sleep(pause < IDLE_SLEEP ? pause + MILLISECOND : IDLE_SLEEP);
            continue;
        }
        start = clock_steady();
        spent += work;
        if (!recall_monitor_step(recall_monitor, clock_wall()))
            clock_sleep(IDLE_SLEEP);
        recall_monitor->catalog->counters.recall.time = clock_thread();
    }
    return NULL;
}

struct recall_monitor *recall_monitor_open(struct catalog *catalog, struct error *error)
{
    struct recall_monitor *recall_monitor = memory_zeroed(sizeof *recall_monitor, error);
    if (!recall_monitor)
        return NULL;
    recall_monitor->catalog = catalog;
    recall_monitor->reader = reader_open(catalog, error);
    if (!recall_monitor->reader) {
        free(recall_monitor);
        return NULL;
    }
    samples_open(&catalog->samples);
    return recall_monitor;
}

bool recall_monitor_start(struct recall_monitor *recall_monitor, struct error *error)
{
    return thread_start(&recall_monitor->thread, "recall-monitor", run, recall_monitor, error);
}

void recall_monitor_close(struct recall_monitor *recall_monitor)
{
    if (!recall_monitor)
        return;
    recall_monitor->stopping = true;
    thread_join(&recall_monitor->thread);
    reader_close(recall_monitor->reader);
    filter_release(&recall_monitor->filter);
    json_free(&recall_monitor->json);
    free(recall_monitor);
}
