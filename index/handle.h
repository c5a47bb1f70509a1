/* A handle has the models that are served at present, each with its index, so that others can take
 * their places.
 *
 * A request takes an index, uses that one to its end, and gives it back, perhaps on another
 * thread. Nothing that came from an index may be kept past that: no catalog, reader or vector
 * shape. A change waits for nobody. The owner closes an old index once its requests have ended:
 *
 *     handle_publish(&handle, &table_without_it);
 *     while (index_is_taken(old))
 *         ...other work...
 *     index_close(old);
 */
#pragma once

#include <pthread.h>

#include "index/index.h"
#include "index/model_set.h"

struct index_table {
    struct model_set set;
    struct index *indexes[MAX_SET_MODELS]; /* NULL for one that is being loaded, or has stopped */
};

/* It borrows the indexes, and needs no release. */
struct index_handle {
    pthread_mutex_t lock; /* so that no change comes between reading and counting a taker */
    struct index_table table;
    struct warnings *warnings; /* those that are about no one catalog; or NULL */
};

/* ---- Any thread may call these ---- */

void handle_publish(struct index_handle *handle, const struct index_table *table);

/* Takes the index of the chosen model. Gives that, and whether there is a models topic. */
struct index *handle_take(struct index_handle *handle, struct model_choice choice,
                          struct model *model, bool *has_topic, struct error *error);
void index_give_back(struct index *index);

void handle_take_all(struct index_handle *handle, struct index_table *table);
void index_give_back_all(const struct index_table *table);

/* NULL if there is no default, or it has no index. */
struct index *index_table_default(const struct index_table *table);

/* Once this is false for an index that no handle has, it stays so. */
bool index_is_taken(const struct index *index);
