/* The recall monitor: answers a sample of the real queries exactly, exports their recall, and tunes
 * the default ef by what it finds (ef_tuner.h). A catalog has at most one. */
#pragma once

#include "catalog/catalog.h"

struct recall_monitor;

struct recall_monitor *recall_monitor_open(struct catalog *catalog, struct error *error);

/* Measures on a thread of its own from now on. Each sample costs one exact search. The thread then
 * sleeps about 50 times as long, which keeps it under 2% of a core. */
bool recall_monitor_start(struct recall_monitor *self, struct error *error);

/* In place of the thread: measures one sample, and returns false if none was waiting. */
bool recall_monitor_step(struct recall_monitor *self, int64_t now);

/* Accepts NULL. */
void recall_monitor_close(struct recall_monitor *self);
