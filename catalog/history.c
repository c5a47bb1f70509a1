#include "catalog/history.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/memory.h"
#include "catalog/change.h"

const char *const op_names[OPS] = {"activate", "update", "expire"};

enum { WORTH_FOLDING = 8 }; /* events in a history */

static size_t size_for(size_t capacity, size_t id_length)
{
    return sizeof(struct history) + capacity * sizeof(struct change) + id_length;
}

struct history *history_create(const struct id *id, uint16_t capacity, struct error *error)
{
    struct history *history = malloc(size_for(capacity, id->length));
    if (!history) {
        (void)FAIL_MEMORY(error);
        return NULL;
    }
    *history = (struct history){.capacity = capacity, .id_length = (uint16_t)id->length};
    memcpy((char *)id_of(history), id->bytes, id->length);
    return history;
}

static bool resize(struct history **history, size_t capacity)
{
    const struct history *old = *history;
    bool borrows_id = capacity == 1 && old->count == 1 && old->changes[0].item;
    struct history *resized = malloc(size_for(capacity, borrows_id ? 0 : old->id_length));
    if (!resized)
        return false;
    memcpy(resized, old, size_for(old->count, 0));
    resized->capacity = (uint16_t)capacity;
    resized->borrows_id = borrows_id;
    if (!borrows_id)
        memcpy((char *)id_of(resized), id_of(old), old->id_length);
    free(*history);
    *history = resized;
    return true;
}

void history_shrink(struct history **history)
{
    size_t count = (*history)->count;
    if (count * 2 <= (*history)->capacity || (count == 1 && (*history)->changes[0].item))
        resize(history, count);
}

bool history_has_id(const struct history *history, const struct id *id)
{
    return history->id_length == id->length && memcmp(id_of(history), id->bytes, id->length) == 0;
}

int64_t history_latest(const struct history *history)
{
    return history->count ? history->changes[history->count - 1].order_time : TIME_ALWAYS;
}

int64_t history_expired_at(const struct history *history)
{
    for (size_t i = history->count; i-- > 0;)
        if (history->changes[i].op == OP_EXPIRE)
            return history->changes[i].timestamp;
    return TIME_NEVER;
}

size_t history_bytes(const struct history *history)
{
    size_t bytes = memory_block_bytes(
        size_for(history->capacity, history->borrows_id ? 0 : history->id_length));
    for (size_t i = 0; i < history->count; i++)
        bytes += item_bytes(history->changes[i].item);
    return bytes;
}

/* Gives up a slot unless some change still uses it. */
static void release_slot(struct history_context *context, const struct history *history,
                         uint32_t slot)
{
    if (slot != NONE && !history_uses(history, history->count, slot))
        graph_free_slot(context->graph, slot);
}

/* Leaves of a change only its place in the order and its expiry. */
static void strip(struct history_context *context, struct history *history, size_t index)
{
    struct change *change = &history->changes[index];
    uint32_t slot = slot_in(change);
    item_drop(context->limbo, change->item);
    change->item = NULL;
    change->sets &= SETS_EXPIRES;
    release_slot(context, history, slot);
}

static void discard(struct history_context *context, struct history *history, size_t index)
{
    strip(context, history, index);
    history->count--;
    memmove(&history->changes[index], &history->changes[index + 1],
            (history->count - index) * sizeof(struct change));
}

void history_destroy(struct history_context *context, struct history *history)
{
    while (history && history->count)
        discard(context, history, history->count - 1U);
    free(history);
}

void history_free(struct item_limbo *limbo, struct history *history)
{
    for (size_t i = 0; history && i < history->count; i++)
        item_drop(limbo, history->changes[i].item);
    free(history);
}

/* ---- Order ---- */

static bool logged_before(const struct change *a, const struct change *b)
{
    if (a->order_time != b->order_time)
        return a->order_time < b->order_time;
    return a->tie_op != b->tie_op ? a->tie_op < b->tie_op : a->partition < b->partition;
}

static size_t insert_in_log_order(struct history *history, struct change change)
{
    for (size_t i = 0; i < history->count; i++) {
        struct change *other = &history->changes[i];
        if (change.op == OP_EXPIRE &&
            other->partition == (change.partition | PARTITION_READ_AHEAD) &&
            other->timestamp == change.timestamp)
            other->partition = change.partition;
        if (other->partition == change.partition && logged_before(&change, other)) {
            change.order_time = other->order_time;
            change.tie_op = other->tie_op;
        }
    }
    size_t index = history->count++;
    for (; index > 0 && logged_before(&change, &history->changes[index - 1]); index--)
        history->changes[index] = history->changes[index - 1];
    history->changes[index] = change;
    return index;
}

static bool is_barrier(const struct change *change)
{
    return change->op != OP_UPDATE && !change->versioned;
}

/* Whether the change starts an item afresh, given when the item before it expires. */
static bool upserts(const struct change *change, int64_t expires_at)
{
    return change->op == OP_UPDATE && change->sets & SETS_EXISTENCE &&
           change->timestamp >= expires_at;
}

/* Whether the id could have been forgotten by `time`: the first `count` changes of context->order
 * leave no item, and have not for a whole ordering window. */
static bool forgettable(const struct history_context *context, const struct history *history,
                        size_t count, int64_t time)
{
    if (count == 0 ||
        history->changes[context->order[count - 1]].order_time >= time - context->window)
        return false;
    int64_t expires_at = TIME_ALWAYS;
    for (size_t place = 0; place < count; place++) {
        const struct change *change = &history->changes[context->order[place]];
        if (change->op != OP_UPDATE || upserts(change, expires_at))
            expires_at = change->item ? change->item->expires_at : TIME_ALWAYS;
        else if (change->sets & SETS_EXPIRES && change->timestamp < expires_at)
            expires_at = change->expires_at;
    }
    return expires_at < time - context->window;
}

/* Fills context->order with the changes' indexes, in the order in which they take effect. */
static void order_by_version(struct history_context *context, const struct history *history)
{
    size_t first_movable = 0;
    int64_t highest = INT64_MIN;
    for (size_t i = 0; i < history->count; i++) {
        const struct change *change = &history->changes[i];
        if (is_barrier(change) || forgettable(context, history, i, change->order_time)) {
            first_movable = i + is_barrier(change);
            highest = INT64_MIN;
        }
        int64_t version = change->versioned ? change->version : highest;
        highest = version > highest ? version : highest;
        size_t place = i;
        for (; place > first_movable && context->versions[place - 1] > version; place--) {
            context->versions[place] = context->versions[place - 1];
            context->order[place] = context->order[place - 1];
        }
        context->versions[place] = version;
        context->order[place] = (uint16_t)i;
    }
}

/* ---- The outcome ---- */

static bool apply_update(struct history_context *context, struct item_fields *fields,
                         const struct change *update, struct error *error)
{
    const struct item *patch = update->item;
    if (patch && update->sets & SETS_METADATA) {
        fields->metadata = item_metadata(patch);
    } else if (patch && patch->metadata_length) {
        struct text *out = &context->merged[fields->metadata.bytes == context->merged[0].bytes];
        if (!metadata_merge(out, fields->metadata, item_metadata(patch), error))
            return false;
        fields->metadata = (struct metadata){out->bytes, out->length};
    }
    if (patch && update->sets & SETS_VECTOR)
        fields->slot = patch->slot;
    if (patch && update->sets & SETS_STARTS)
        fields->starts_at = patch->starts_at;
    if (update->sets & SETS_EXPIRES)
        fields->expires_at = update->expires_at;
    return true;
}

static size_t start_of_last_updates(const struct history_context *context,
                                    const struct history *history, size_t count)
{
    while (count > 0 && history->changes[context->order[count - 1]].op == OP_UPDATE)
        count--;
    return count;
}

/* Adds up the first `count` of context->order, and reports the effect of the change `watched`. */
static bool add_up(struct history_context *context, const struct history *history, size_t count,
                   size_t watched, struct outcome *outcome, struct error *error)
{
    size_t first_update = start_of_last_updates(context, history, count);
    size_t base_index = first_update ? context->order[first_update - 1] : SIZE_MAX;
    struct item *base = first_update ? history->changes[base_index].item : NULL;
    struct item_fields fields = {.expires_at = TIME_ALWAYS};
    if (base)
        fields = item_fields(base);

    *outcome = (struct outcome){.effect = base_index == watched ? EFFECT_APPLIED : EFFECT_OUTDATED};
    bool updated = false;
    for (size_t place = first_update; place < count; place++) {
        size_t index = context->order[place];
        if (upserts(&history->changes[index], fields.expires_at)) {
            fields = (struct item_fields){TIME_ALWAYS, TIME_NEVER};
            /* All that came before is gone now, whatever it did at the time. */
            outcome->effect = outcome->effect == EFFECT_APPLIED ? EFFECT_OUTDATED : outcome->effect;
            outcome->upsert_activated |= index == watched;
        }
        bool in_time = history->changes[index].timestamp < fields.expires_at;
        if (index == watched)
            outcome->effect = in_time ? EFFECT_APPLIED : EFFECT_NO_ITEM;
        if (in_time && !apply_update(context, &fields, &history->changes[index], error))
            return false;
        updated |= in_time;
    }
    /* Only the final metadata must be within the limit. The steps towards it lack whatever has been
     * pruned, so readers could disagree about their size. */
    const struct item *patch = outcome->effect == EFFECT_APPLIED && watched != base_index
                                   ? history->changes[watched].item
                                   : NULL;
    if (patch && patch->metadata_length && !metadata_check_size(fields.metadata, error))
        return false;
    if (!updated) {
        outcome->item = base ? item_share(base) : NULL;
        return true;
    }
    outcome->item =
        item_create(id_of(history), history->id_length, fields, context->targetings, error);
    return outcome->item != NULL;
}

/* ---- Forgetting ---- */

static bool not_above(const struct change *earlier, const struct change *later)
{
    return earlier->versioned && later->versioned && earlier->version <= later->version;
}

/* What pruning must leave as it is. */
struct present {
    int64_t now;
    const struct item *item; /* or NULL */
};

/* Whether the present item still owes something to the earlier update, because the later one came
 * after the expiry and did not replace it. */
static bool still_counts(const struct change *earlier, const struct change *later,
                         const struct item *item)
{
    if (!item)
        return false;
    bool gave_the_vector = slot_in(earlier) == item->slot && slot_in(later) != item->slot;
    bool later_missed_expiry =
        earlier->timestamp < item->expires_at && later->timestamp >= item->expires_at;
    return gave_the_vector || later_missed_expiry;
}

/* Whether `later`, which follows in log order, overwrites all that `earlier` carries, whatever
 * other events may yet arrive. */
static bool overwrites(const struct change *later, const struct change *earlier,
                       struct present present)
{
    if (later->op != OP_UPDATE)
        return is_barrier(later) || is_barrier(earlier) || not_above(earlier, later);
    bool updates_in_one_partition = earlier->op == OP_UPDATE && earlier->item && later->item &&
                                    earlier->partition == later->partition;
    if (!updates_in_one_partition || earlier->sets & SETS_EXISTENCE)
        return false;

    bool keep_their_order = not_above(earlier, later) || (!earlier->versioned && !later->versioned);
    bool sets_the_same_parts = !(earlier->sets & ~later->sets & ~SETS_EXPIRES);
    /* `later` could still turn out to follow an expiry that has not arrived. But once its time is
     * past, the item would have expired by now, and no query could tell. */
    bool has_taken_effect =
        later->timestamp <= present.now && !still_counts(earlier, later, present.item);
    return keep_their_order && sets_the_same_parts && has_taken_effect &&
           (later->sets & SETS_METADATA ||
            metadata_overwrites(item_metadata(later->item), item_metadata(earlier->item)));
}

/* Returns whether the earlier change is gone. Two kinds stay, without their item: a barrier, which
 * keeps the versions on its two sides apart, and an update of expires_at, which keeps the item
 * alive until the next update. */
static bool prune_pair(struct history_context *context, struct history *history, size_t earlier,
                       size_t later, struct present present)
{
    const struct change *old = &history->changes[earlier], *new = &history->changes[later];
    if (!overwrites(new, old, present))
        return false;
    bool stays = new->op == OP_UPDATE ? (old->sets & SETS_EXPIRES) != 0
                                      : is_barrier(old) && !is_barrier(new);
    (stays ? strip : discard)(context, history, earlier);
    return !stays;
}

static void prune_around(struct history_context *context, struct history *history, size_t added,
                         struct present present)
{
    for (size_t earlier = added; earlier-- > 0;)
        added -= prune_pair(context, history, earlier, added, present);
    for (size_t later = added + 1; later < history->count; later++)
        if (prune_pair(context, history, added, later, present))
            return;
}

/* How many of the oldest changes can be folded into one: they are before the watermark, and come
 * first both in log order and by version. A full history folds half of its changes regardless. */
static size_t count_foldable(const struct history_context *context, const struct history *history,
                             int64_t watermark)
{
    size_t forced = history->count == MAX_HISTORY ? MAX_HISTORY / 2 : 0, count = forced, reach = 0;
    for (size_t i = 0; i < history->count && history->changes[i].order_time < watermark; i++) {
        reach = context->order[i] > reach ? context->order[i] : reach;
        if (reach == i && i >= forced)
            count = i + 1;
    }
    return count;
}

/* Updates that are read far ahead of their activation cannot be folded. So in the older half, an
 * update that only extends expires_at until the next such update is dropped, and the next takes its
 * timestamp. */
static void join_extensions(struct history_context *context, struct history *history)
{
    for (size_t i = MAX_HISTORY / 2; i-- > 0;) {
        struct change *first = &history->changes[i], *second = first + 1;
        bool only_extends = first->op == OP_UPDATE && !first->item;
        bool extends_again = second->op == OP_UPDATE && second->sets & SETS_EXPIRES &&
                             !(second->sets & SETS_EXISTENCE);
        if (only_extends && extends_again && second->timestamp < first->expires_at) {
            second->timestamp = first->timestamp;
            discard(context, history, i);
        }
    }
}

static bool fold(struct history_context *context, struct history *history, int64_t watermark,
                 struct error *error)
{
    if (history->count == MAX_HISTORY && history->changes[0].op == OP_UPDATE)
        join_extensions(context, history);
    order_by_version(context, history);
    size_t count = count_foldable(context, history, watermark);
    struct outcome sum;
    if (count < 2)
        return true;
    if (!add_up(context, history, count, MAX_HISTORY, &sum, error))
        return false;

    bool summed[MAX_HISTORY] = {false};
    const struct change *base = NULL;
    for (size_t place = 0; place < count; place++) {
        summed[context->order[place]] = true;
        const struct change *change = &history->changes[context->order[place]];
        if (change->op != OP_UPDATE || change->sets & SETS_EXISTENCE)
            base = change;
    }
    if (base) {
        struct change *last = &history->changes[context->order[count - 1]], old = *last;
        summed[context->order[count - 1]] = false;
        if (base->partition != last->partition || base->sets & FOLDED_ELSEWHERE)
            last->sets |= FOLDED_ELSEWHERE;
        last->item = sum.item;
        last->op = sum.item ? OP_ACTIVATE : OP_EXPIRE;
        last->version = context->versions[count - 1];
        last->versioned = last->version != INT64_MIN;
        release_slot(context, history, slot_in(&old));
        item_drop(context->limbo, old.item);
    }
    for (size_t index = history->count; index-- > 0;)
        if (summed[index])
            discard(context, history, index);
    return true;
}

/* ---- Adding ---- */

/* An unchanged vector keeps its slot, and so its place in the graph. */
static uint32_t slot_for(struct history_context *context, const struct history *history,
                         const float *vector, struct error *error)
{
    for (size_t i = history->count; i-- > 0;) {
        uint32_t slot = slot_in(&history->changes[i]);
        if (slot != NONE && graph_holds(context->graph, slot, vector))
            return slot;
    }
    return graph_store(context->graph, vector, error);
}

static bool make_change(struct history_context *context, const struct history *history,
                        const struct event *event, struct change *change, struct error *error)
{
    *change = (struct change){.expires_at = event->expires_at,
                              .timestamp = event->timestamp,
                              .order_time = event->timestamp,
                              .version = event->version,
                              .partition = event->partition,
                              .op = (uint8_t)event->op,
                              .tie_op = (uint8_t)event->op,
                              .sets = (uint8_t)((event->has_starts_at ? SETS_STARTS : 0) |
                                                (event->has_expires_at ? SETS_EXPIRES : 0) |
                                                (event->vector ? SETS_VECTOR : 0) |
                                                (event->replaces_metadata ? SETS_METADATA : 0) |
                                                (event->may_activate ? SETS_EXISTENCE : 0)),
                              .versioned = event->has_version};
    if (event->op == OP_EXPIRE)
        return true;
    struct item_fields fields = {event->starts_at, event->expires_at, NONE, event->metadata};
    if (event->vector) {
        fields.slot = slot_for(context, history, event->vector, error);
        if (fields.slot == NONE)
            return false;
    }
    change->item = item_create(event->id.bytes, event->id.length, fields,
                               event->op == OP_ACTIVATE ? context->targetings : NULL, error);
    if (!change->item)
        release_slot(context, history, fields.slot);
    return change->item != NULL;
}

bool history_add(struct history_context *context, struct history **history,
                 const struct event *event, struct moment moment, struct outcome *outcome,
                 struct error *error)
{
    if ((*history)->count >= WORTH_FOLDING && !fold(context, *history, moment.watermark, error))
        return false;
    size_t count = (*history)->count;
    if (count == (*history)->capacity && !resize(history, count + 1 + count / 4))
        return FAIL_MEMORY(error);
    struct change change;
    if (!make_change(context, *history, event, &change, error))
        return false;

    size_t added = insert_in_log_order(*history, change);
    order_by_version(context, *history);
    if (!add_up(context, *history, count + 1, added, outcome, error)) {
        discard(context, *history, added);
        return false;
    }
    prune_around(context, *history, added, (struct present){moment.now, outcome->item});
    history_shrink(history);
    return true;
}

void history_context_release(struct history_context *context)
{
    text_free(&context->merged[0]);
    text_free(&context->merged[1]);
}
