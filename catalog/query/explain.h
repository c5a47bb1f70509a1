/* Why a search did not return an item. */
#pragma once

#include "catalog/query/reader.h"

/* The first that applies is given. */
enum reason {
    REASON_RETURNED,
    REASON_UNKNOWN,
    REASON_EXPIRED,
    REASON_SCHEDULED,
    REASON_EXCLUDED,
    REASON_FILTER,
    REASON_TARGETING,
    REASON_MIN_SCORE,
    /* The rest depend on the other results. */
    REASON_GROUP_BY,
    REASON_OUTRANKED,
    REASON_MISSED,
};

/* Indexed by reason; ends with NULL. */
extern const char *const reason_names[];

struct explanation {
    enum reason reason;
    struct result result;        /* its item is NULL if it is unknown or has expired */
    uint32_t place;              /* how many of the results are better */
    struct expiry expiry;        /* for REASON_EXPIRED */
    const struct clause *failed; /* of the filter or the targeting; NULL if that is not valid */
    bool is_no_candidate;        /* it is not among the nearest items, which a boost ranks */
};

/* Call it right after the search. If the reader's budget runs out, the explanation is void. */
bool reader_explain(struct reader *reader, const struct query *query, const struct results *results,
                    const struct id *id, struct explanation *explanation, struct error *error);
