#include "events/mapping.h"

#include <strings.h>

#include "events/placeholder.h"

static const char *const default_names[PARTS] = {"op",         "id",      "vector",  "starts_at",
                                                 "expires_at", "version", "metadata"};

const char *const key_format_names[] = {"auto", "string", "json", "long", "int", NULL};
const char *const null_vector_names[] = {"auto", "unchanged", "expire", NULL};

const char *part_name(enum part part)
{
    return default_names[part];
}

const char *mapping_path(const struct mapping *mapping, enum part part)
{
    return mapping->paths[part] ? mapping->paths[part] : default_names[part];
}

bool mapping_is_default(const struct mapping *mapping, enum part part)
{
    return strcmp(mapping_path(mapping, part), default_names[part]) == 0;
}

/* An envelope's own id and op are not the item's, hence the exception for the default names. */
const cJSON *mapping_find(const struct mapping *mapping, const struct contents *contents,
                          enum part part)
{
    const char *path = mapping_path(mapping, part);
    const cJSON *node = *path ? json_path(contents->body, path) : NULL;
    if (!node && *path && contents->envelope && !mapping_is_default(mapping, part))
        node = json_path(contents->envelope, path);
    /* A time or a version of zero that Protobuf did not send is none. */
    return json_is_implicit(node) && part != PART_OP && part != PART_ID ? NULL : node;
}

static bool is_same_word(const char *word, const char *text, size_t length)
{
    return strlen(word) == length && strncasecmp(word, text, length) == 0;
}

static bool means(const struct mapping *mapping, enum op op, const char *text, size_t length)
{
    const struct string_list *words = mapping->words[op];
    if (!words)
        return is_same_word(op_names[op], text, length);
    for (size_t i = 0; i < words->count; i++)
        if (is_same_word(words->items[i], text, length))
            return true;
    return false;
}

bool mapping_read_op(const struct mapping *mapping, const cJSON *node, enum op *op,
                     struct error *error)
{
    if (!json_given(node))
        return true;
    const char *text = cJSON_IsTrue(node) ? "true" : "false";
    size_t length = strlen(text);
    if (json_scalar(node, &text, &length) || cJSON_IsBool(node))
        for (enum op each = 0; each < OPS; each++)
            if (means(mapping, each, text, length)) {
                *op = each;
                return true;
            }
    if (json_is_implicit(node)) /* such as OP_UNSPECIFIED */
        return true;
    if (!cJSON_IsString(node))
        return FAIL(error, ERROR_INVALID_OP, "%s is %s that names no operation", node->string,
                    json_kind(node));
    return FAIL(error, ERROR_INVALID_OP,
                "%s \"%.64s\" is not activate, update or expire; events.expire_ops and its like "
                "take other words",
                node->string, text);
}

static bool add_column(member_list *members, const char *key, const cJSON *value)
{
    bool withheld = value && is_placeholder(value);
    if (value && !withheld)
        array_push(members, (struct member){key, value});
    return !withheld;
}

/* Debezium's own additions to a row begin with two underscores. */
static bool is_spoken_for(const struct mapping *mapping, const char *name)
{
    size_t length = strlen(name);
    for (enum part part = 0; part < PARTS; part++) {
        const char *path = mapping_path(mapping, part);
        if (strncmp(path, name, length) == 0 &&
            (!path[length] || (path[length] == '.' && part == PART_VECTOR)))
            return true;
    }
    return strncmp(name, "__", 2) == 0;
}

bool mapping_names(const struct mapping *mapping, const char *field)
{
    return is_spoken_for(mapping, field) ||
           (mapping->columns && string_list_has(mapping->columns, field));
}

static bool add_other_columns(const struct mapping *mapping, const struct contents *contents,
                              member_list *members)
{
    const cJSON *vector = mapping_find(mapping, contents, PART_VECTOR);
    bool whole = true;
    for (const cJSON *node = contents->body->child; node; node = node->next)
        if (node != vector && !is_spoken_for(mapping, node->string))
            whole &= add_column(members, node->string, node);
    return whole;
}

bool mapping_add_columns(const struct mapping *mapping, const struct contents *contents,
                         member_list *members)
{
    const struct string_list *columns = mapping->columns;
    bool whole = true;
    for (size_t i = 0; i < (columns ? columns->count : 1); i++) {
        const char *path = columns ? columns->items[i] : "auto";
        bool automatic = strcmp(path, "auto") == 0;
        if (automatic ? contents->is_row : strcmp(path, "*") == 0)
            whole &= add_other_columns(mapping, contents, members);
        else if (!automatic)
            whole &= add_column(members, path, json_path(contents->body, path));
    }
    return whole;
}
