/* Acts on a survey: starts and resumes partitions, and deals with gaps. For the writer thread.
 * Private to consumer/. */
#pragma once

#include "consumer/assignment.h"
#include "consumer/monitor/log_monitor.h"

struct steering {
    struct catalog *catalog;
    struct assignment *assignment;
    struct checkpointer *checkpointer;
    enum gap_policy policy;
};

/* Fails if the daemon must stop. */
bool steer(struct steering steering, const struct survey *survey, struct error *error);
