#include "catalog/entry_warnings.h"

#include "catalog/change.h"

struct elsewhere entry_look_elsewhere(const struct entry *entry, const struct event *event)
{
    struct elsewhere elsewhere = {0};
    for (size_t i = 0; i < entry->history->count; i++) {
        const struct change *change = &entry->history->changes[i];
        elsewhere.maybe_activation |= (change->sets & FOLDED_ELSEWHERE) != 0;
        if (same_partition(change->partition, event->partition) || change->sets & FOLDED_ELSEWHERE)
            continue;
        elsewhere.any = true;
        elsewhere.activation |= change->op == OP_ACTIVATE;
        elsewhere.expiry |= change->op == OP_EXPIRE;
    }
    return elsewhere;
}

static void warn(struct catalog *catalog, enum warning warning, const struct event *event,
                 const char *what)
{
    warnings_raise(&catalog->warnings, warning, "The item \"%.*s\" %s", (int)event->id.length,
                   event->id.bytes, what);
}

/* The expiry and the activation may be read in either order, and an activation that a later one has
 * replaced is still in its own partition. */
static void check_order(struct catalog *catalog, struct entry *entry, const struct event *event,
                        struct elsewhere elsewhere, enum effect effect)
{
    if (event->op == OP_ACTIVATE && elsewhere.activation)
        entry->facts |= FACT_ACTIVATED_IN_TWO_PARTITIONS;
    if (event->is_short_lived)
        entry->facts |= FACT_SHORT_LIVED_EXPIRY;
    if (event->lacks_timestamp)
        entry->facts |= FACT_LACKED_TIMESTAMP;

    bool expires_another =
        event->is_short_lived && effect == EFFECT_APPLIED &&
        (elsewhere.activation || entry->facts & FACT_ACTIVATED_IN_TWO_PARTITIONS);
    bool was_expired = event->op == OP_ACTIVATE && effect == EFFECT_OUTDATED && elsewhere.expiry &&
                       entry->facts & FACT_SHORT_LIVED_EXPIRY;
    if (expires_another || was_expired)
        warn(catalog, WARNING_EXPIRY_IN_OTHER_PARTITION, event,
             "was activated in one partition and expired from another");
    if (elsewhere.any && entry->facts & FACT_LACKED_TIMESTAMP)
        warn(catalog, WARNING_MISSING_TIMESTAMP, event,
             "has events in several partitions, and one of them has no timestamp");
}

void entry_update_warnings(struct catalog *catalog, struct entry *entry, const struct event *event,
                           struct elsewhere elsewhere, enum effect effect)
{
    check_order(catalog, entry, event, elsewhere, effect);
    if (effect == EFFECT_OUTDATED)
        return;

    /* An activation or an expiry leaves nothing of the records before it. */
    unsigned bits = event->op == OP_UPDATE ? entry->warnings : 0;
    bool is_row_without_vector = effect == EFFECT_NO_ITEM && event->replaces_metadata &&
                                 !event->warnings[WARNING_INCOMPLETE_ROW];
    bool erases_activation = event->op == OP_UPDATE && event->is_compacted &&
                             !elsewhere.activation && !elsewhere.maybe_activation &&
                             !is_row_without_vector;
    for (enum warning warning = 0; warning < ITEM_WARNINGS; warning++) {
        const char *cause = event->warnings[warning];
        if (warning == WARNING_UPDATE_ON_COMPACTED_TOPIC && erases_activation)
            cause = COMPACTED_UPDATE_CAUSE;
        if (cause) {
            warn(catalog, warning, event, cause);
            bits |= 1U << warning;
        }
    }
    warnings_count_item(&catalog->warnings, entry->warnings, bits);
    entry->warnings = (uint8_t)bits;
}
