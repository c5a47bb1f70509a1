/* Why a search did not return an item. */
#pragma once

#include <math.h>

#include "catalog/query/reader.h"
#include "catalog/query/selection.h"

/* Indexed by reason; ends with NULL. */
extern const char *const reason_names[];

struct explanation {
    enum reason reason;
    /* Its id is NULL if the item is unknown or has expired. In a router, its metadata is only the
     * fields of the formula. */
    struct result result;
    uint32_t place;             /* how many of the results are better */
    bool is_no_candidate;       /* it is not among the nearest items, which a boost ranks */
    uint32_t grouping;          /* that has no room for it */
    double scores[MAX_SOURCES]; /* in each source; NaN where it does not qualify */

    /* What a reason that lies in the item itself rests on. */
    struct expiry expiry;             /* for REASON_EXPIRED */
    const struct item_input *lacking; /* for REASON_NO_SCORE; NULL if that is not the cause */
    const struct clause *failed; /* of the filter or the targeting; NULL if that is not valid */
    const char *problem;         /* of a targeting that is not valid */
    struct barring_row barring;  /* for REASON_JOIN; and the join whose targeting has failed */

    /* The tests that make `failed` fail: itself, or of an $or the first in each alternative. */
    const struct clause *failed_tests[MAX_TESTS];
    uint32_t failed_test_count;
    const struct metadata *context; /* that a targeting has tested */

    /* A router has the shard's words in place of all those. */
    const char *message;
    const char *failed_tests_json; /* or NULL */
};

static inline bool explanation_has_score(const struct explanation *explanation)
{
    return explanation->result.id && !isnan(explanation->result.score);
}

/* Call it right after the search. */
bool reader_explain(struct reader *reader, const struct query *query, const struct results *results,
                    const struct id *id, struct explanation *explanation, struct error *error);

/* Whether the reason holds only beside one list of results, and not after a merge with others. */
bool reason_depends_on_results(enum reason reason);

/* For an item that qualifies: sets the reason and the place by what was selected. Only a diverse
 * query needs its vector. */
bool explain_rank(struct selection *selection, struct explanation *explanation, const float *vector,
                  struct error *error);
