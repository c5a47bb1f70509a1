#include "catalog/metadata.h"

#include <stdlib.h>

#include "base/bounds.h"
#include "base/json_write.h"

struct pair {
    const char *key, *value;
    size_t length; /* of both, with their NULs */
};

/* Takes the first pair off the front. Its key is NULL if there was none. */
static struct pair take(struct metadata *rest)
{
    if (!rest->length)
        return (struct pair){0};
    struct pair pair = {.key = rest->bytes, .value = rest->bytes + strlen(rest->bytes) + 1};
    pair.length = (size_t)(pair.value - pair.key) + strlen(pair.value) + 1;
    rest->bytes += pair.length;
    rest->length -= pair.length;
    return pair;
}

/* The limit is on the compact JSON, which has two quotes more for each key, and one more byte. */
bool metadata_check_size(struct metadata metadata, struct error *error)
{
    size_t size = metadata.length + 1;
    while (take(&metadata).key)
        size += 2;
    return size <= MAX_METADATA_BYTES ||
           FAIL(error, ERROR_TOO_LARGE, "metadata comes to %zu bytes; the limit is %d KiB", size,
                MAX_METADATA_BYTES >> 10);
}

bool metadata_is_packed(struct metadata metadata)
{
    size_t ends = 0;
    for (size_t i = 0; i < metadata.length; i++)
        ends += !metadata.bytes[i];
    if (ends % 2 || (metadata.length && metadata.bytes[metadata.length - 1]))
        return false;
    for (struct pair last = take(&metadata), next; (next = take(&metadata)).key; last = next)
        if (strcmp(last.key, next.key) >= 0)
            return false;
    return true;
}

struct member {
    const cJSON *node;
    size_t place;
};

static int by_key_then_last_first(const void *left, const void *right)
{
    const struct member *a = left, *b = right;
    int order = strcmp(a->node->string, b->node->string);
    return order ? order : a->place > b->place ? -1 : 1;
}

bool metadata_from_json(struct metadata *metadata, const cJSON *object, bool patch,
                        struct text *out, struct error *error)
{
    if (!cJSON_IsObject(object))
        return FAIL(error, ERROR_INVALID_METADATA, "metadata must be an object, not %s",
                    json_kind(object));
    struct member *members = malloc(((size_t)cJSON_GetArraySize(object) + 1) * sizeof *members);
    if (!members)
        return FAIL_MEMORY(error);
    size_t count = 0;
    for (const cJSON *node = object->child; node; node = node->next, count++)
        members[count] = (struct member){node, count};
    qsort(members, count, sizeof *members, by_key_then_last_first);

    text_clear(out);
    for (size_t i = 0; i < count; i++) {
        const cJSON *node = members[i].node;
        bool repeated = i > 0 && strcmp(node->string, members[i - 1].node->string) == 0;
        if (repeated)
            continue;
        size_t start = out->length, key_size = strlen(node->string) + 1;
        text_append(out, node->string, key_size);
        json_write_node(out, node);
        text_append(out, "", 1);
        if (!patch && !out->failed && strcmp(out->bytes + start + key_size, "null") == 0)
            out->length = start;
    }
    free(members);
    *metadata = (struct metadata){out->bytes, out->length};
    return out->failed ? FAIL_MEMORY(error) : metadata_check_size(*metadata, error);
}

bool metadata_merge(struct text *out, struct metadata base, struct metadata patch,
                    struct error *error)
{
    text_clear(out);
    for (struct pair old = take(&base), new = take(&patch); old.key || new.key;) {
        int order = !old.key ? 1 : !new.key ? -1 : strcmp(old.key, new.key);
        struct pair kept = order < 0 ? old : new;
        if (strcmp(kept.value, "null") != 0)
            text_append(out, kept.key, kept.length);
        if (order <= 0)
            old = take(&base);
        if (order >= 0)
            new = take(&patch);
    }
    return !out->failed || FAIL_MEMORY(error);
}

bool metadata_overwrites(struct metadata later, struct metadata earlier)
{
    for (struct pair wanted; (wanted = take(&earlier)).key;) {
        struct pair found = take(&later);
        while (found.key && strcmp(found.key, wanted.key) < 0)
            found = take(&later);
        if (!found.key || strcmp(found.key, wanted.key) != 0)
            return false;
    }
    return true;
}

void metadata_write_json(struct text *out, struct metadata metadata)
{
    text_add(out, "{");
    for (struct pair pair; (pair = take(&metadata)).key;) {
        json_write_string(out, pair.key);
        text_add(out, ":");
        text_add(out, pair.value);
        text_add(out, metadata.length ? "," : "");
    }
    text_add(out, "}");
}
