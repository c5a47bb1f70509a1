/* One of several parts of a catalog, which is divided by the hash of the id. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum { MAX_SHARDS = 1024 };

struct shard {
    uint32_t index, count;
};

/* "I/N", with I from 0. */
bool shard_parse(struct shard *shard, const char *text, struct error *error);

/* Checkpoints and routers depend on this, so it never changes. */
uint32_t shard_of(const char *id, size_t length, uint32_t count);
