/* How good a graph is, counted in distances and not in time. */
#pragma once

#include "tests/unit/fixture.h"

enum { TRIAL_QUERIES = 200 };

/* Fills a vector of the catalog's dimensions. */
typedef void vector_source(uint64_t *random, float *vector);

struct effort {
    double recall, distances; /* means for a query */
};

/* For ten results, on queries that are the same at every call and that no sampler sees. */
struct effort effort_at_ef(struct fixture *fixture, vector_source *queries, uint32_t ef);

/* Interpolated between two values of ef; INFINITY if none reaches that recall. */
double distances_at_recall(struct fixture *fixture, vector_source *queries, double recall);

/* Activates the ids from `first` on, and finishes maintenance. */
void stock_from(struct fixture *fixture, vector_source *items, uint32_t first, uint32_t count);

/* Adds that multiple of a standard normal vector. */
void add_noise(uint64_t *random, float *vector, size_t dim, float deviation);
