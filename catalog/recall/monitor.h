/* Measures recall on real queries, by answering a sample of them exactly, and sets the default
 * search width by what it finds (widths.h). A catalog has at most one. */
#pragma once

#include "catalog/catalog.h"

struct auditor;

struct auditor *auditor_open(struct catalog *catalog, struct error *error);

/* Audits on a thread of its own from now on, which takes under 2% of a core. */
bool auditor_start(struct auditor *auditor, struct error *error);

/* In place of the thread: audits one query, and returns false if none was waiting. */
bool auditor_step(struct auditor *auditor, int64_t now);

/* Accepts NULL. */
void auditor_close(struct auditor *auditor);
