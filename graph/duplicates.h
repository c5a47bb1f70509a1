/* Identical vectors, such as one creative in many ads, and near copies, such as that creative
 * embedded again. Each keeps its own vector and score.
 *
 * As vertices of their own they would fill each other's rows and every beam that came near, and so
 * trap searches. Instead the first is the vertex, and the rest hang from it on a chain that a
 * search follows only when it gathers its results. Private to graph/. */
#pragma once

#include "graph/layout.h"

/* Chains the slot to the vertex with the same vector. If there is none, registers the slot as that
 * vector's vertex and returns false. */
bool duplicates_join(struct graph *graph, uint32_t slot);

/* Given the vertices nearest to a slot, returns the first if the slot is a near copy of it, and
 * otherwise NONE. It only reads. */
uint32_t duplicates_find_near(const struct graph *graph, uint32_t slot,
                              const struct candidate *nearest, uint32_t count);

/* For a slot that duplicates_join() has registered. Chains it, and any duplicates that it has got
 * since, to that vertex instead. */
void duplicates_join_near(struct graph *graph, uint32_t slot, uint32_t vertex);

/* Takes the slot off its chain; a vertex hands its place in the graph to a duplicate. Returns false
 * for a vertex without duplicates, which is then no longer registered. */
bool duplicates_leave(struct graph *graph, uint32_t slot);

/* The successor of a vertex may be too far from some of its near copies. Takes the next such one
 * off the chain, after `*previous`, which starts as the vertex. Returns NONE at the end. */
uint32_t duplicates_take_stray(struct graph *graph, uint32_t vertex, uint32_t *previous);

/* Lets later copies find a vertex that did not come through duplicates_join(). */
void duplicates_register(struct graph *graph, uint32_t vertex);

bool duplicates_equal(const struct graph *graph, uint32_t a, uint32_t b);
