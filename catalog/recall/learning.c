#include "catalog/recall/learning.h"

#include "base/clock.h"
#include "catalog/layout.h"

#define WHILE_LEARNING (20 * MILLISECOND) /* in which the learner cannot fill the ring */
#define THOROUGH_PASS_EVERY (10 * MINUTE)

enum { REST_PER_LOOKUP_TIME = 19 }; /* so lookups take at most 5% of the writer's time */

static int64_t add_proposed_edges(struct catalog *catalog, int64_t deadline)
{
    struct learning *self = &catalog->learning;
    if (self->taken == self->proposed)
        return TIME_NEVER;
    do {
        graph_learn_edges(catalog->graph, &self->proposals[self->taken % WAITING_PROPOSALS]);
        if (++self->taken == self->proposed)
            return WHILE_LEARNING;
    } while (clock_steady() < deadline);
    return 0;
}

static int64_t look_up_some(struct catalog *catalog, int64_t deadline)
{
    struct learning *self = &catalog->learning;
    int64_t start = clock_steady(), end = start;
    if (start < self->next_lookups)
        return self->next_lookups - start;
    if (clock_due(&self->next_thorough_pass, THOROUGH_PASS_EVERY))
        graph_want_lookups(catalog->graph);
    bool more;
    while ((more = graph_look_up(catalog->graph)) && (end = clock_steady()) < deadline)
        continue;
    catalog->counters.learning.lookup_time += end - start;
    self->next_lookups = end + REST_PER_LOOKUP_TIME * (end - start);
    return more ? self->next_lookups - end : TIME_NEVER;
}

int64_t learning_work(struct catalog *catalog, int64_t deadline)
{
    int64_t edges = add_proposed_edges(catalog, deadline);
    /* The rest of a first replay would undo them. */
    const struct progress_summary *progress = progress_summary(&catalog->progress);
    bool looks_up = catalog->settings.looks_up && (progress->ready || progress->was_ready);
    int64_t lookups = looks_up ? look_up_some(catalog, deadline) : TIME_NEVER;
    return edges < lookups ? edges : lookups;
}

void catalog_look_up_all(struct catalog *catalog)
{
    graph_want_lookups(catalog->graph);
    while (graph_look_up(catalog->graph))
        continue;
}
