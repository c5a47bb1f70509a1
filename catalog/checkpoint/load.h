/* Makes a catalog from a checkpoint, trusting nothing in it. */
#pragma once

#include "base/string_list.h"
#include "catalog/catalog.h"

/* Starts zeroed. The caller frees the topics. */
struct checkpoint_facts {
    uint32_t version, shard, shards;
    int64_t written_at;
    uint64_t bytes;
    struct string_list topics;
};

struct load_settings {
    struct catalog_settings catalog;
    /* Sorted. With NULL, any checkpoint is accepted, and loaded as of when it was written. */
    const struct string_list *topics;
    int64_t now;
};

/* Fails with ERROR_DAMAGED if the file is no sound checkpoint, and with ERROR_USAGE if it is one
 * for other settings or a later release. The catalog is published. */
struct catalog *catalog_load(int file, struct load_settings settings,
                             struct checkpoint_facts *facts, struct error *error);
