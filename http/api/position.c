#include "http/api/position.h"

#include "base/bounds.h"
#include "http/api/fields.h"

bool position_read(const cJSON *node, const struct string_list *topics, struct position *position,
                   struct error *error)
{
    static const char *const names[] = {"topic", "partition", "offset"};
    const cJSON *found[COUNT_OF(names)] = {0};
    *position = (struct position){0};
    if (!(take_fields(node, names, COUNT_OF(names), found, error) &&
          take_string(found[0], names[0], &position->topic, error) &&
          require_field(found[1], names[1], error) && require_field(found[2], names[2], error) &&
          take_integer(found[1], 0, INT32_MAX, &position->partition, error) &&
          take_integer(found[2], 0, INT64_MAX, &position->offset, error)))
        return false;
    if (!topics)
        return true;
    size_t place = string_list_find(topics, position->topic);
    if (place == topics->count)
        return FAIL(error, ERROR_INVALID_REQUEST, "the topic \"%.249s\" is not consumed here",
                    position->topic);
    position->topic = topics->items[place];
    return true;
}

bool after_check(const cJSON *after, const struct string_list *topics, struct error *error)
{
    if (!after)
        return true;
    if (!cJSON_IsArray(after) || cJSON_GetArraySize(after) > MAX_AWAITED)
        return FAIL(error, ERROR_INVALID_REQUEST,
                    "after must be an array of up to %d objects with topic, partition and offset",
                    MAX_AWAITED);
    int place = 0;
    for (const cJSON *node = after->child; node; node = node->next, place++) {
        if (!position_read(node, topics, &(struct position){0}, error)) {
            error_prefix(error, "after[%d]", place);
            return false;
        }
    }
    return true;
}
