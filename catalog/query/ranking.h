/* The steps from an item's similarity to its place in the results. Private to catalog/query/. */
#pragma once

#include "catalog/query/planner.h"

double boost_of(const struct item *item, const char *field);
bool is_under_min_score(const struct query *query, double score);
bool offer_to_groups(struct reader *reader, const struct query *query, const struct item *item,
                     bool *taken, struct error *error);

/* Of two struct result, the better first. It suits qsort(). */
int result_order(const void *left, const void *right);
