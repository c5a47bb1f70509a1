/* The learner: finds what a search misses for a sample of the real queries, and proposes the edges
 * that would mend it (graph/learn.h). catalog_maintain() adds them. A catalog has at most one. */
#pragma once

#include "catalog/catalog.h"

struct learner;

struct learner *learner_open(struct catalog *catalog, struct error *error);

/* Learns on a thread of its own from now on, within that percentage of a core, from 1 to 100. */
bool learner_start(struct learner *learner, unsigned percent, struct error *error);

/* In place of the thread: learns from one sample, and returns false if none was waiting. */
bool learner_step(struct learner *learner, int64_t now);

/* Once queries and the recall monitor have stopped. Accepts NULL. */
void learner_close(struct learner *learner);
