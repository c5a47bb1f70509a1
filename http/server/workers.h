/* Threads for the requests that take long. Private to http/server/. */
#pragma once

#include "base/error.h"

struct workers;

struct job {
    void (*queued)(struct job *job); /* on the submitter's thread, before `run` can start */
    void (*run)(struct job *job);
    struct job *next;
};

struct workers *workers_start(unsigned count, struct error *error);

/* Returns false once the workers have finished; the job is then still the caller's. */
bool workers_submit(struct workers *workers, struct job *job);

/* Runs the jobs already submitted, and ends the threads. Both accept NULL. */
void workers_finish(struct workers *workers);
void workers_destroy(struct workers *workers);
