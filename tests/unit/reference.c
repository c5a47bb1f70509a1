#include "tests/unit/reference.h"

#include <stdlib.h>

/* The manual's rules, word for word. Events are in one array, so addresses follow offsets. */
static int compare(const void *left, const void *right)
{
    const struct logged *a = *(const struct logged *const *)left,
                        *b = *(const struct logged *const *)right;
    if (a->has_version && b->has_version && a->version != b->version)
        return a->version < b->version ? -1 : 1;
    if (a->partition == b->partition)
        return a < b ? -1 : 1;
    if (a->timestamp != b->timestamp)
        return a->timestamp < b->timestamp ? -1 : 1;
    return a->op == OP_EXPIRE ? 1 : -1;
}

static void update(struct logged *item, const struct logged *event)
{
    if (event->has_vector)
        memcpy(item->vector, event->vector, sizeof item->vector);
    if (event->has_starts_at)
        item->starts_at = event->starts_at;
    if (event->has_expires_at)
        item->expires_at = event->expires_at;
    for (int key = 0; key < MODEL_KEYS; key++)
        if (event->keys[key] != KEY_UNTOUCHED)
            item->keys[key] = event->keys[key];
}

bool reference_item(const struct logged *log, size_t count, uint32_t id, struct logged *item)
{
    const struct logged **events = calloc(count + 1, sizeof(void *));
    if (!events)
        abort();
    size_t found = 0;
    for (size_t i = 0; i < count; i++)
        if (log[i].id == id)
            events[found++] = &log[i];
    qsort(events, found, sizeof(void *), compare);

    bool exists = false;
    for (size_t i = 0; i < found; i++) {
        if (events[i]->op != OP_UPDATE) {
            *item = *events[i];
            exists = item->op == OP_ACTIVATE;
        } else if (exists && events[i]->timestamp < item->expires_at) {
            update(item, events[i]);
        } else if (events[i]->is_row &&
                   events[i]->has_vector) { /* the row is there, whatever we had */
            *item = *events[i];
            exists = true;
        }
    }
    free(events);
    return exists;
}
