/* A beam search with inline filtering: it tests each vertex that it expands, and goes on until
 * enough of the nearest are acceptable. Private to graph/search/.
 *
 * It is for matches that lie far from the query, where nobody can tell beforehand how wide a beam
 * it takes to reach them. Where they are spread evenly, post-filtering tests far fewer items.
 *
 * It gives way to a scan when that seems cheaper. The vertices expanded so far say little about
 * that: the 200 nearest may hold no match, and the next 300 a dozen. So before giving up, it tests
 * a sample of their neighbours, which lie further out. */
#pragma once

#include "graph/search/rerank.h"

/* The ef that finds the nearest k / share as surely as the query's finds the nearest k. */
double ef_for_share(const struct graph_query *query, double share);

/* Past the `assured` hops, a search gives up if it seems to need more than `max` in all, or more
 * further ones than a scan would cost. A promising sample raises `assured`. */
struct hop_limits {
    uint32_t assured, max;
    double of_scan;
};

/* Whether to try, after a beam search in which only that share of the candidates was acceptable.
 * The limits come with `max` and `of_scan`, and this sets `assured`. */
bool inline_filter_plan(struct search *search, double share, struct hop_limits *limits);

/* Finds the k hits, or gives up. The beam has been prepared for twice `limits.max`.
 */
bool inline_filter_search(struct search *search, struct hop_limits limits);
