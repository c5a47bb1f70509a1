/* Hashes, for tables and as checksums. */
#pragma once

#include <stddef.h>
#include <stdint.h>

uint32_t hash_bytes(const void *bytes, size_t length);

/* XXH3-64. Checkpoints and shards depend on it. */
uint64_t hash_seeded(const void *bytes, size_t length, uint64_t seed);
