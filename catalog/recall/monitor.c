#include "catalog/recall/monitor.h"

#include <math.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "catalog/query/planner.h"

#define NAP (50 * MILLISECOND)

enum {
    REST_PER_WORK = 52,
    RUNGS_ABOVE = 9, /* how far past the rung in force an audit looks */
    AUDITS_IN_GAUGE = 200,
};

struct auditor {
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
    double least_score;
};

/* Every failure here is a lack of memory, and costs only the audit. */
static bool find(struct auditor *auditor, const struct need *need, uint32_t *count)
{
    struct error error;
    return nearest_find(auditor->reader, need, count, &error);
}

static bool find_truth(struct auditor *auditor, struct need need, struct truth *truth)
{
    need.exact = true;
    if (!find(auditor, &need, &truth->count) || truth->count == 0)
        return false;
    truth->least_score = auditor->reader->hits[truth->count - 1].score;
    return true;
}

static bool measure(struct auditor *auditor, const struct need *need, struct truth truth,
                    double *recall)
{
    uint32_t count;
    if (!find(auditor, need, &count))
        return false;
    while (count > 0 && auditor->reader->hits[count - 1].score < truth.least_score)
        count--;
    *recall = (double)count / truth.count;
    return true;
}

static void climb_ladder(struct auditor *auditor, struct need need, struct truth truth)
{
    struct catalog *catalog = auditor->catalog;
    unsigned highest = widths_rung(&catalog->widths, need.k) + RUNGS_ABOVE;
    double recalls[RUNGS], recall = 0;
    need.ef = 0;
    for (unsigned rung = 0; rung < RUNGS; rung++) {
        uint32_t previous = need.ef;
        need.ef = width_at(rung, need.k);
        if (rung <= highest && recall < 1 && need.ef != previous &&
            !measure(auditor, &need, truth, &recall))
            return;
        recalls[rung] = recall;
    }
    widths_learn(&catalog->widths, need.k, recalls, catalog->settings.target_recall);
}

static void report(struct recall_counters *counters, double recall)
{
    double audits = fmin((double)counter_read(&counters->audits) + 1, AUDITS_IN_GAUGE);
    counters->recall = counters->recall + (recall - counters->recall) / audits;
    counter_add(&counters->audits, 1);
}

/* The width is learnt without the filter. A filtered search widens itself, or does not walk at all,
 * and its recall would hide that of the others. */
static void audit(struct auditor *auditor, const struct sample *sample)
{
    struct error error;
    struct truth truth;
    double recall;
    struct need need = {.vector = sample->vector.items,
                        .left_out = reader_find(auditor->reader, &sample->left_out),
                        .k = sample->k,
                        .ef = sample->ef};
    struct need served = need;
    if (sample->filter.length) {
        if (!json_parse(&auditor->json, sample->filter.bytes, sample->filter.length, &error) ||
            !filter_from_json(&auditor->filter, auditor->json.root, &error))
            return;
        served.clause = auditor->filter.clauses;
    }
    if (!find_truth(auditor, served, &truth) || !measure(auditor, &served, truth, &recall))
        return;
    report(&auditor->catalog->counters.recall, recall);
    if (!need.ef && !auditor->catalog->settings.default_ef &&
        (!served.clause || find_truth(auditor, need, &truth)))
        climb_ladder(auditor, need, truth);
}

bool auditor_step(struct auditor *auditor, int64_t now)
{
    struct sample *sample = samples_take(&auditor->catalog->samples);
    if (!sample)
        return false;
    reader_enter(auditor->reader, now);
    audit(auditor, sample);
    reader_leave(auditor->reader);
    sample->state = SAMPLE_EMPTY;
    return true;
}

static void *run(void *argument)
{
    struct auditor *auditor = argument;
    for (int64_t start = clock_steady(), spent = 0; !auditor->stopping;) {
        int64_t work = clock_thread() - spent, rest = start + REST_PER_WORK * work - clock_steady();
        if (rest > 0) {
            clock_sleep(rest < NAP ? rest + MILLISECOND : NAP);
            continue;
        }
        start = clock_steady();
        spent += work;
        if (!auditor_step(auditor, clock_wall()))
            clock_sleep(NAP);
        auditor->catalog->counters.recall.time = clock_thread();
    }
    return NULL;
}

struct auditor *auditor_open(struct catalog *catalog, struct error *error)
{
    struct auditor *auditor = memory_zeroed(sizeof *auditor, error);
    if (!auditor)
        return NULL;
    auditor->catalog = catalog;
    auditor->reader = reader_open(catalog, error);
    if (!auditor->reader) {
        free(auditor);
        return NULL;
    }
    samples_open(&catalog->samples);
    return auditor;
}

bool auditor_start(struct auditor *auditor, struct error *error)
{
    return thread_start(&auditor->thread, "auditor", run, auditor, error);
}

void auditor_close(struct auditor *auditor)
{
    if (!auditor)
        return;
    auditor->stopping = true;
    thread_join(&auditor->thread);
    reader_close(auditor->reader);
    filter_release(&auditor->filter);
    json_free(&auditor->json);
    free(auditor);
}
