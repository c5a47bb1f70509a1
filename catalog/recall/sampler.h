/* A thread that works through sampled queries, within a share of one core. Private to catalog/. */
#pragma once

#include "base/thread.h"
#include "catalog/recall/samples.h"

struct sampler {
    /* Set by the owner. `work` is called within a snapshot of `reader`. */
    struct samples *samples;
    double share;
    void (*work)(struct sampler *sampler, const struct sample *sample);
    _Atomic int64_t *cpu_time;

    struct reader *reader;
    struct thread thread;
    atomic_bool stopping;
};

/* From now on, queries are offered to it. */
bool sampler_open(struct sampler *sampler, struct catalog *catalog, struct error *error);
bool sampler_start(struct sampler *sampler, const char *name, struct error *error);

/* In place of the thread: works on one sample, and returns false if none was waiting. */
bool sampler_step(struct sampler *sampler, int64_t now);

void sampler_close(struct sampler *sampler);
