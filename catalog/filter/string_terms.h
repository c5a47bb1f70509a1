/* Ordered terms for strings, which serve ranges and $prefix. Private to catalog/.
 *
 * A term has room for four bytes, so a string is cut into chunks, as in a trie. Each chunk's term
 * sorts among those of the strings with the same earlier chunks. A string is followed only while
 * its chunks are common, and the term at which it stops is marked as its last:
 *
 *   "2027-01-15T10:00:00Z"    2027   -01-   15T1 (last)
 *   "9f86d081884c7d65"        9f86 (last)
 *
 * So an id costs one term, and common beginnings cost little, being dense bitmaps. */
#pragma once

#include "catalog/filter/terms.h"

/* `is_alone` says that the field has no other string, with which it could share a chunk. */
void string_terms_emit(const struct term_sink *sink, uint64_t field, struct escaped string,
                       bool is_alone);

struct string_range {
    const struct scalar *low, *high; /* both included; either may be NULL */
    bool is_prefix;                  /* all that begins with `high` is included too */
};

typedef void term_range_visitor(void *context, struct term_range terms);

/* Visits terms under which all the strings in the range are found. */
void string_terms_visit(uint64_t field, struct string_range range, term_range_visitor *visit,
                        void *context);
