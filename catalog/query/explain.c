#include "catalog/query/explain.h"

#include "base/clock.h"
#include "catalog/query/ranking.h"

const char *const reason_names[] = {"returned", "unknown",   "expired",   "scheduled",
                                    "excluded", "filter",    "targeting", "min_score",
                                    "group_by", "outranked", "missed",    NULL};

static bool is_excluded(const struct query *query, const struct item *item)
{
    for (uint32_t i = 0; i < query->excluded_count; i++)
        if (query->excluded[i] == item)
            return true;
    return query->query_item == item;
}

/* Children are listed last first, so this is the first as it was written. */
static const struct clause *first_failed(struct reader *reader, const struct filter *filter,
                                         struct metadata metadata)
{
    const struct clause *failed = NULL;
    for (const struct clause *child = filter->clauses->children; child; child = child->next)
        if (!clause_matches(child, metadata, &reader->budget))
            failed = child;
    return failed;
}

/* REASON_MISSED if the item by itself gives no reason. */
static enum reason own_reason(struct reader *reader, const struct query *query,
                              struct explanation *explanation)
{
    const struct item *item = explanation->result.item;
    const struct targeting *targeting = query->context ? item_targeting(item) : NULL;
    if (!reader_is_active(reader, item))
        return REASON_SCHEDULED;
    if (is_excluded(query, item))
        return REASON_EXCLUDED;
    if (query->filter &&
        (explanation->failed = first_failed(reader, query->filter, item_metadata(item))))
        return REASON_FILTER;
    if (targeting && (!targeting->filter || (explanation->failed = first_failed(
                                                 reader, targeting->filter, *query->context))))
        return REASON_TARGETING;
    return is_under_min_score(query, explanation->result.score) ? REASON_MIN_SCORE : REASON_MISSED;
}

static bool explain_rank(struct reader *reader, const struct query *query,
                         const struct results *results, struct explanation *explanation,
                         struct error *error)
{
    bool has_room = true;
    if (query->group_field) {
        group_counts_reset(&reader->group_counts, query->group_limit);
        for (uint32_t i = 0; i <= explanation->place; i++) {
            const struct result *each =
                i < explanation->place ? &results->list[i] : &explanation->result;
            if (!offer_to_groups(reader, query, each->item, &has_room, error))
                return false;
        }
    }
    if (!has_room)
        explanation->reason = REASON_GROUP_BY;
    else if (explanation->place >= query->k || explanation->is_no_candidate)
        explanation->reason = REASON_OUTRANKED;
    return true;
}

bool reader_explain(struct reader *reader, const struct query *query, const struct results *results,
                    const struct id *id, struct explanation *explanation, struct error *error)
{
    const struct item *item = reader_find(reader, id);
    struct expiry expiry = reader_expiry(reader, id);
    *explanation = (struct explanation){expiry.at == TIME_NEVER ? REASON_UNKNOWN : REASON_EXPIRED,
                                        .expiry = expiry};
    if (!item)
        return true;
    double similarity = graph_score(reader->searcher, reader->view, query->vector, item->slot);
    double factor = query->boost_field ? boost_of(item, query->boost_field) : 1;
    explanation->result = (struct result){item, similarity * factor, similarity};
    for (uint32_t i = 0; i < results->count; i++) {
        if (results->list[i].item == item) {
            *explanation = (struct explanation){REASON_RETURNED, results->list[i], i};
            return true;
        }
        explanation->place += result_order(&results->list[i], &explanation->result) < 0;
    }
    explanation->is_no_candidate = query->boost_field && similarity <= results->min_similarity;
    explanation->reason = own_reason(reader, query, explanation);
    return explanation->reason != REASON_MISSED ||
           explain_rank(reader, query, results, explanation, error);
}
