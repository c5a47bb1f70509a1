/* Acts on a check of the log: starts and resumes partitions, and deals with gaps. For the writer
 * thread. Private to consumer/. */
#pragma once

#include "consumer/assignment.h"
#include "consumer/monitor/log_monitor.h"

struct reconciler {
    struct catalog *catalog;
    struct assignment *assignment;
    struct checkpointer *checkpointer;
    enum gap_policy policy;
};

/* Fails if the daemon must stop. */
bool reconcile(struct reconciler reconciler, const struct check *check, struct error *error);
