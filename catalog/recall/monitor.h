/* Measures recall on real queries, by answering a sample of them exactly, and sets the default
 * search width by what it finds (widths.h). A catalog has at most one. */
#pragma once

#include "catalog/catalog.h"

struct recall_monitor;

struct recall_monitor *recall_monitor_open(struct catalog *catalog, struct error *error);

/* Audits on a thread of its own from now on, which takes under 2% of a core. */
bool recall_monitor_start(struct recall_monitor *recall_monitor, struct error *error);

/* In place of the thread: audits one query, and returns false if none was waiting. */
bool recall_monitor_step(struct recall_monitor *recall_monitor, int64_t now);

/* Accepts NULL. */
void recall_monitor_close(struct recall_monitor *recall_monitor);
