#include "catalog/metadata.h"

#include <stdlib.h>

#include "base/bounds.h"
#include "base/json/write.h"

struct pair metadata_take(struct metadata *rest)
{
    if (!rest->length)
        return (struct pair){0};
    struct pair pair = {.key = rest->bytes, .value = rest->bytes + strlen(rest->bytes) + 1};
    pair.length = (size_t)(pair.value - pair.key) + strlen(pair.value) + 1;
    rest->bytes += pair.length;
    rest->length -= pair.length;
    return pair;
}

const char *metadata_find(struct metadata metadata, const char *key)
{
    for (struct pair pair; (pair = metadata_take(&metadata)).key;)
        if (pair.key[0] == key[0] && strcmp(pair.key, key) == 0)
            return pair.value;
    return NULL;
}

/* The limit is on the compact JSON, which has two quotes more for each key, and one more byte. */
bool metadata_check_size(struct metadata metadata, struct error *error)
{
    size_t size = metadata.length + 1;
    while (metadata_take(&metadata).key)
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
    for (struct pair last = metadata_take(&metadata), next; (next = metadata_take(&metadata)).key;
         last = next)
        if (strcmp(last.key, next.key) >= 0)
            return false;
    return true;
}

static int by_key_then_last_first(const void *left, const void *right)
{
    const struct member *a = left, *b = right;
    int order = strcmp(a->key, b->key);
    return order ? order : a->place > b->place ? -1 : 1;
}

bool metadata_pack(struct metadata *metadata, struct member *members, size_t count, bool patch,
                   struct text *out, struct error *error)
{
    for (size_t i = 0; i < count; i++)
        members[i].place = i;
    if (count > 1)
        qsort(members, count, sizeof *members, by_key_then_last_first);

    text_clear(out);
    for (size_t i = 0; i < count; i++) {
        if (i > 0 && strcmp(members[i].key, members[i - 1].key) == 0)
            continue;
        size_t start = out->length, key_size = strlen(members[i].key) + 1;
        text_append(out, members[i].key, key_size);
        json_write_node(out, members[i].value);
        text_append(out, "", 1);
        if (!patch && !out->failed && strcmp(out->bytes + start + key_size, "null") == 0)
            out->length = start;
    }
    *metadata = (struct metadata){out->bytes, out->length};
    return out->failed ? FAIL_MEMORY(error) : metadata_check_size(*metadata, error);
}

bool metadata_from_object(struct metadata *metadata, const cJSON *object, struct text *out,
                          struct error *error)
{
    member_list members = {0};
    for (const cJSON *node = object->child; node; node = node->next)
        array_push(&members, (struct member){node->string, node});
    bool ok = members.failed
                  ? FAIL_MEMORY(error)
                  : metadata_pack(metadata, members.items, members.count, false, out, error);
    array_free(&members);
    return ok;
}

bool metadata_merge(struct text *out, struct metadata base, struct metadata patch,
                    struct error *error)
{
    text_clear(out);
    for (struct pair old = metadata_take(&base), new = metadata_take(&patch); old.key || new.key;) {
        int order = pair_order(old, new);
        struct pair kept = order < 0 ? old : new;
        if (strcmp(kept.value, "null") != 0)
            text_append(out, kept.key, kept.length);
        if (order <= 0)
            old = metadata_take(&base);
        if (order >= 0)
            new = metadata_take(&patch);
    }
    return !out->failed || FAIL_MEMORY(error);
}

bool metadata_overwrites(struct metadata later, struct metadata earlier)
{
    for (struct pair wanted; (wanted = metadata_take(&earlier)).key;) {
        struct pair found = metadata_take(&later);
        while (found.key && strcmp(found.key, wanted.key) < 0)
            found = metadata_take(&later);
        if (!found.key || strcmp(found.key, wanted.key) != 0)
            return false;
    }
    return true;
}

void metadata_write_json(struct text *out, struct metadata metadata)
{
    text_add(out, "{");
    for (struct pair pair; (pair = metadata_take(&metadata)).key;) {
        json_write_string(out, pair.key);
        text_add(out, ":");
        text_add(out, pair.value);
        text_add(out, metadata.length ? "," : "");
    }
    text_add(out, "}");
}
