#include "events/connect_schema.h"

#include "base/bounds.h"
#include "base/json/number.h"

/* A schema is applied to every element of an array, so the work is not bounded by their sizes. */
struct traversal {
    struct typed_values *typed;
    int64_t steps_left;
};

static const cJSON *member_of(struct traversal *traversal, const cJSON *object, const char *name)
{
    traversal->steps_left -= cJSON_GetArraySize(object);
    return traversal->steps_left > 0 ? json_member(object, name) : NULL;
}

static enum logical_kind kind_of(struct traversal *traversal, const cJSON *schema)
{
    return logical_kind_named(cJSON_GetStringValue(member_of(traversal, schema, "name")));
}

static void visit(struct traversal *traversal, const cJSON *schema, const cJSON *node);

/* Connect writes the members in the order of the fields, so the next one is tried first. */
static void visit_fields(struct traversal *traversal, const cJSON *fields, const cJSON *object)
{
    const cJSON *next = object->child;
    for (const cJSON *field = fields->child; field && traversal->steps_left-- > 0;
         field = field->next) {
        const char *name = cJSON_GetStringValue(member_of(traversal, field, "field"));
        if (!name)
            continue;
        const cJSON *member =
            next && strcmp(name, next->string) == 0 ? next : member_of(traversal, object, name);
        if (member) {
            visit(traversal, field, member);
            next = member->next;
        }
    }
}

static void visit_within(struct traversal *traversal, const cJSON *schema, const cJSON *node)
{
    const cJSON *fields = cJSON_IsObject(node) ? member_of(traversal, schema, "fields") : NULL;
    if (fields) {
        visit_fields(traversal, fields, node);
        return;
    }
    const cJSON *each = member_of(traversal, schema, json_is_array(node) ? "items" : "values");
    /* An array of nothing but numbers, such as of dates, has no node for each. */
    if (each && json_numeric(node))
        typed_values_add(traversal->typed, (struct typed_value){node, kind_of(traversal, each)});
    for (const cJSON *child = node->child; each && child && traversal->steps_left-- > 0;
         child = child->next)
        visit(traversal, each, child);
}

static void visit(struct traversal *traversal, const cJSON *schema, const cJSON *node)
{
    struct typed_value value = {node, kind_of(traversal, schema)};
    const char *scale;
    size_t length;
    if (value.kind == LOGICAL_DECIMAL &&
        json_scalar(member_of(traversal, member_of(traversal, schema, "parameters"), "scale"),
                    &scale, &length))
        number_integer(scale, length, &value.scale);
    if (value.kind != LOGICAL_NONE)
        typed_values_add(traversal->typed, value);
    else if (node->child || json_is_array(node))
        visit_within(traversal, schema, node);
}

bool connect_schema_find_types(const cJSON *schema, const cJSON *payload,
                               struct typed_values *typed, struct error *error)
{
    struct traversal traversal = {typed, INT64_C(10) * MAX_JSON_VALUES};
    visit_within(&traversal, schema, payload);
    return traversal.steps_left > 0 ||
           FAIL(error, ERROR_TOO_LARGE, "the schema is too large for so many values");
}
