/* Serves one index with no supervisor, as the configured model. */
#pragma once

#include "index/handle.h"

static inline struct index_table index_table_of(struct index *index)
{
    struct model model = {"default", .shape = catalog_shape(index_catalog(index))};
    return (struct index_table){{.count = 1, .default_place = 0, .models = {model}}, {index}};
}

#define INDEX_HANDLE(index) \
    ((struct index_handle){PTHREAD_MUTEX_INITIALIZER, index_table_of(index)})
