#include "catalog/filter/path.h"

#include <string.h>

#include "base/bounds.h"
#include "base/hash.h"

enum { MAX_DEPTH = 2 * MAX_NESTING }; /* which only a damaged checkpoint could reach */

/* In paths and top-level keys, a NUL is JSON_NUL. */
const char *path_after_name(const char *path, struct escaped name)
{
    while (name.at < name.end) {
        int byte = escaped_take(&name);
        if (byte ? (unsigned char)*path != byte : strncmp(path, JSON_NUL, 2) != 0)
            return NULL;
        path += byte ? 1 : 2;
    }
    return path;
}

struct probe {
    value_test *test;
    const void *context;
};

static bool any_within(const char *value, const char *path, const struct probe *probe, int depth)
{
    const char *object;
    struct escaped name;
    FOR_EACH_ELEMENT(object, value)
    {
        for (const char *cursor = NULL, *member;
             (member = value_next_member(object, &cursor, &name));) {
            const char *rest = *member == 'n' ? NULL : path_after_name(path, name);
            if (rest && !*rest && probe->test(probe->context, member))
                return true;
            if (rest && *rest == '.' && depth < MAX_DEPTH &&
                any_within(member, rest + 1, probe, depth + 1))
                return true;
        }
    }
    return false;
}

bool path_any(struct metadata metadata, const char *path, value_test *test, const void *context)
{
    const char *value = metadata_find(metadata, path);
    if (value || !strchr(path, '.'))
        return value && test(context, value);
    for (struct pair pair; (pair = metadata_take(&metadata)).key;) {
        size_t length = (size_t)(pair.value - pair.key) - 1;
        if (strncmp(path, pair.key, length) == 0 && path[length] == '.' &&
            any_within(pair.value, path + length + 1, &(struct probe){test, context}, 1))
            return true;
    }
    return false;
}

bool path_any_in_object(const char *object, const char *path, value_test *test, const void *context)
{
    const char *value = NULL;
    struct escaped name;
    for (const char *cursor = NULL, *member;
         (member = value_next_member(object, &cursor, &name));) {
        const char *rest = path_after_name(path, name);
        if (rest && !*rest)
            value = member;
    }
    if (value && *value != 'n')
        return test(context, value);
    return strchr(path, '.') && any_within(object, path, &(struct probe){test, context}, 1);
}

/* Stops at a second value. */
static bool take_only_value(const void *context, const char *value)
{
    const char **only = (const char **)context;
    bool is_second = *only != NULL;
    *only = value;
    return is_second;
}

const char *path_only_value(struct metadata metadata, const char *path)
{
    const char *value = NULL;
    bool has_several = path_any(metadata, path, take_only_value, (const void *)&value);
    return has_several ? NULL : value;
}

static bool add_scalars(const void *context, const char *value)
{
    scalar_list_add((scalar_list *)context, value);
    return false;
}

void path_scalars(struct metadata metadata, const char *path, scalar_list *scalars)
{
    array_clear(scalars);
    path_any(metadata, path, add_scalars, scalars);
}

static uint64_t hash_more(uint64_t hash, const char *bytes)
{
    for (; *bytes; bytes++)
        hash = hash_next_byte(hash, (uint8_t)*bytes);
    return hash;
}

uint64_t path_hash(const char *path)
{
    return hash_more(1, path);
}

size_t path_write(const struct field *field, char *path, size_t size)
{
    size_t length = field->parent ? path_write(field->parent, path, size) + 1 : 0;
    size_t own = (size_t)(field->name.end - field->name.at);
    if (length + own < size) {
        if (length)
            path[length - 1] = '.';
        *(char *)mempcpy(path + length, field->name.at, own) = '\0';
    }
    return length + own;
}

static uint64_t hash_of_member(uint64_t parent, struct escaped name)
{
    uint64_t hash = hash_next_byte(parent, '.');
    while (name.at < name.end) {
        int byte = escaped_take(&name);
        hash = byte ? hash_next_byte(hash, (uint8_t)byte) : hash_more(hash, JSON_NUL);
    }
    return hash;
}

struct walk {
    ARRAY(uint64_t) dotted_keys; /* their hashes, sorted; each hides a nested field */
    field_visitor *visit;
    void *context;
};

static bool is_hidden(const struct walk *walk, uint64_t hash)
{
    return walk->dotted_keys.count > 0 &&
           bsearch(&hash, walk->dotted_keys.items, walk->dotted_keys.count, sizeof hash,
                   hash_compare);
}

static bool has_dot(struct escaped name)
{
    return memchr(name.at, '.', (size_t)(name.end - name.at)) != NULL;
}

/* Whether two members might lead to the same path, as a repeated or a dotted name can. */
static bool may_repeat(const char *object)
{
    enum { MAX_COMPARED = 64 };
    uint64_t hashes[MAX_COMPARED];
    struct escaped name;
    size_t count = 0;
    for (const char *cursor = NULL; value_next_member(object, &cursor, &name); count++) {
        if (count == MAX_COMPARED || has_dot(name))
            return true;
        hashes[count] = hash_of_member(0, name);
        for (size_t i = 0; i < count; i++)
            if (hashes[i] == hashes[count])
                return true;
    }
    return false;
}

static void visit_field(const struct walk *walk, const struct field *field, int depth);

static void visit_within(const struct walk *walk, const struct field *parent, int depth)
{
    struct field field = {
        .parent = parent,
        .in_list = parent->in_list || *parent->value == '[' ||
                   (*parent->value == '{' && (has_dot(parent->name) || may_repeat(parent->value)))};
    const char *object;
    FOR_EACH_ELEMENT(object, parent->value)
    {
        for (const char *cursor = NULL;
             (field.value = value_next_member(object, &cursor, &field.name));) {
            field.hash = hash_of_member(parent->hash, field.name);
            field.is_hidden = is_hidden(walk, field.hash);
            visit_field(walk, &field, depth + 1);
        }
    }
}

/* Visits it, and all the fields within it. A top-level field has the depth 1. */
static void visit_field(const struct walk *walk, const struct field *field, int depth)
{
    const char *value = field->value;
    if (*value != 'n')
        walk->visit(walk->context, field);
    bool may_hold_object =
        *value == '{' || (*value == '[' && (field->parent || strchr(value, '{')));
    if (may_hold_object && depth <= MAX_DEPTH)
        visit_within(walk, field, depth);
}

static struct field field_of_pair(struct pair pair)
{
    return (struct field){path_hash(pair.key), pair.value, .name = {pair.key, pair.value - 1}};
}

static void visit_pair(const struct walk *walk, struct pair pair)
{
    struct field field = field_of_pair(pair);
    visit_field(walk, &field, 1);
}

bool path_visit_all(struct metadata metadata, field_visitor *visit, void *context)
{
    struct walk walk = {.visit = visit, .context = context};
    struct metadata rest = metadata;
    for (struct pair pair; (pair = metadata_take(&rest)).key;)
        if (strchr(pair.key, '.'))
            array_push(&walk.dotted_keys, path_hash(pair.key));
    if (walk.dotted_keys.count > 1)
        qsort(walk.dotted_keys.items, walk.dotted_keys.count, sizeof(uint64_t), hash_compare);

    bool ok = !walk.dotted_keys.failed;
    for (struct pair pair; ok && (pair = metadata_take(&metadata)).key;)
        visit_pair(&walk, pair);
    array_free(&walk.dotted_keys);
    return ok;
}

static bool is_same_text(const char *a, const char *a_end, const char *b, const char *b_end)
{
    return a_end - a == b_end - b && memcmp(a, b, (size_t)(a_end - a)) == 0;
}

/* Whether both are objects with the same names in the same order, and each path has one value. */
static bool have_same_members(const struct field *a, const struct field *b)
{
    if (*a->value != '{' || *b->value != '{' || has_dot(a->name) || may_repeat(a->value))
        return false;
    struct escaped in_a, in_b;
    const char *a_cursor = NULL, *b_cursor = NULL;
    while (value_next_member(a->value, &a_cursor, &in_a))
        if (!value_next_member(b->value, &b_cursor, &in_b) ||
            !is_same_text(in_a.at, in_a.end, in_b.at, in_b.end))
            return false;
    return !value_next_member(b->value, &b_cursor, &in_b);
}

/* The fields have one path, and different values. */
static void visit_change(const struct walk *gone, struct field old, const struct walk *come,
                         struct field new, int depth)
{
    old.stays = *old.value != 'n' && *new.value != 'n';
    new.stays = old.stays;
    if (depth > MAX_DEPTH || !have_same_members(&old, &new)) {
        visit_field(gone, &old, depth);
        visit_field(come, &new, depth);
        return;
    }
    gone->visit(gone->context, &old);
    come->visit(come->context, &new);
    struct field a = {.parent = &old}, b = {.parent = &new};
    const char *a_cursor = NULL, *b_cursor = NULL;
    while ((a.value = value_next_member(old.value, &a_cursor, &a.name))) {
        b.value = value_next_member(new.value, &b_cursor, &b.name);
        if (is_same_text(a.value, value_end(a.value), b.value, value_end(b.value)))
            continue;
        a.hash = hash_of_member(old.hash, a.name);
        b.hash = a.hash;
        visit_change(gone, a, come, b, depth + 1);
    }
}

void path_visit_changes(struct metadata before, struct metadata after, field_visitor *visit,
                        void *context_before, void *context_after)
{
    const struct walk gone = {.visit = visit, .context = context_before};
    const struct walk come = {.visit = visit, .context = context_after};
    struct pair old = metadata_take(&before), new = metadata_take(&after);
    while (old.key || new.key) {
        int order = pair_order(old, new);
        if (order < 0)
            visit_pair(&gone, old);
        else if (order > 0)
            visit_pair(&come, new);
        else if (strcmp(old.value, new.value) != 0)
            visit_change(&gone, field_of_pair(old), &come, field_of_pair(new), 1);
        if (order <= 0)
            old = metadata_take(&before);
        if (order >= 0)
            new = metadata_take(&after);
    }
}

bool path_has_dotted_key(struct metadata metadata)
{
    for (struct pair pair; (pair = metadata_take(&metadata)).key;)
        if (strchr(pair.key, '.'))
            return true;
    return false;
}
