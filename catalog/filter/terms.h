/* The terms under which an item is indexed. Private to catalog/.
 *
 * A shown item has TERM_SHOWN, a term for each of its fields, and for each scalar in a field:
 *   - a hash of both, unless it is a fraction;
 *   - if it is a number, a term that sorts by field and then by value, to about float32 precision.
 * The latter only narrow a search down. The item's own metadata has the last word. */
#pragma once

#include "catalog/filter/postings.h"
#include "catalog/filter/scalar.h"
#include "catalog/item.h"

#define TERM_SHOWN UINT64_C(0)

uint64_t term_for_field(const char *name);

/* These take the field's term. The first marks a field that lists several numbers. */
uint64_t term_for_list(uint64_t field);
uint64_t term_for_order(uint64_t field, long double number);

/* Returns false for a fraction. */
bool term_for_value(uint64_t field, const struct scalar *value, uint64_t *term);

/* The slot showed one item and now shows another; either may be NULL. Only what differs costs. */
void terms_change(struct postings *postings, uint32_t slot, const struct item *old,
                  const struct item *new);

/* Verifies that the item's terms are there, and takes their number off `*pairs`. */
bool terms_check(const struct postings *postings, const struct item *item, uint64_t *pairs,
                 struct error *error);
