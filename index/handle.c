#include "index/handle.h"

#include <assert.h>

#include "index/layout.h"

void handle_publish(struct index_handle *handle, const struct index_table *table)
{
    pthread_mutex_lock(&handle->lock);
    handle->table = *table;
    pthread_mutex_unlock(&handle->lock);
}

struct index *handle_take(struct index_handle *handle, struct model_choice choice,
                          struct model *model, bool *has_topic, struct error *error)
{
    const struct index_table *table = &handle->table;
    struct index *index = NULL;
    uint32_t place;
    pthread_mutex_lock(&handle->lock);
    if (model_set_choose(&table->set, choice, &place, error)) {
        *model = table->set.models[place];
        *has_topic = table->set.has_topic;
        index = table->indexes[place];
        if (index)
            index->takers++;
        else
            error_set(error, ERROR_NOT_READY,
                      "the model %s is being loaded, or has stopped; see /v1/status", model->name);
    }
    pthread_mutex_unlock(&handle->lock);
    return index;
}

void index_give_back(struct index *index)
{
    assert(index->takers > 0);
    index->takers--; /* the last access, since the owner may close the index right after it */
}

void handle_take_all(struct index_handle *handle, struct index_table *table)
{
    pthread_mutex_lock(&handle->lock);
    *table = handle->table;
    for (uint32_t place = 0; place < table->set.count; place++)
        if (table->indexes[place])
            table->indexes[place]->takers++;
    pthread_mutex_unlock(&handle->lock);
}

void index_give_back_all(const struct index_table *table)
{
    for (uint32_t place = 0; place < table->set.count; place++)
        if (table->indexes[place])
            index_give_back(table->indexes[place]);
}

struct index *index_table_default(const struct index_table *table)
{
    uint32_t place = table->set.default_place;
    return place == NO_MODEL ? NULL : table->indexes[place];
}

bool index_is_taken(const struct index *index)
{
    return index->takers > 0;
}
