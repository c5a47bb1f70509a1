#include "base/shard.h"

#include <string.h>

#include "base/hash.h"
#include "base/json/number.h"

bool shard_parse(struct shard *shard, const char *text, struct error *error)
{
    const char *slash = strchr(text, '/');
    int64_t index, count;
    if (!slash || !number_integer(text, (size_t)(slash - text), &index) ||
        !number_integer(slash + 1, strlen(slash + 1), &count) || index < 0 || index >= count ||
        count > MAX_SHARDS)
        return FAIL(error, ERROR_USAGE,
                    "\"%.64s\" is not a shard like 0/3, 1/3 or 2/3, of at most %d", text,
                    MAX_SHARDS);
    *shard = (struct shard){(uint32_t)index, (uint32_t)count};
    return true;
}

/* The high half, since the low one places an id in its shard's hash table. */
uint32_t shard_of(const char *id, size_t length, uint32_t count)
{
    return (uint32_t)((hash_seeded(id, length, 0) >> 32) * count >> 32);
}
