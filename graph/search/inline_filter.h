/* A beam search with inline filtering: it tests each vertex that it expands, and goes on until
 * enough of the nearest are acceptable. Private to graph/search/.
 *
 * It is for matches that lie far from the query, where nobody can tell beforehand how wide a beam
 * it takes to reach them. Where they are spread evenly, post-filtering tests far fewer items. */
#pragma once

#include "graph/search/rerank.h"

/* The ef that finds the nearest k / share as surely as the query's finds the nearest k. */
double ef_for_share(const struct graph_query *query, double share);

/* About how many vertices it would expand, to judge by a sample of the nearest. */
double inline_filter_hops(const struct graph_query *query, double acceptable, double tested);

/* Past the `assured` hops, a search gives up as soon as it seems to need more than `max` in all, or
 * more further ones than a scan would cost. */
struct hop_limits {
    uint32_t assured, max;
    double of_scan;
};

/* Fills the beam for rerank_beam(), or gives up. The beam has been prepared for twice `limits.max`.
 */
bool inline_filter_search(struct search *search, struct hop_limits limits);
