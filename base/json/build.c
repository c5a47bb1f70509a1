#include "base/json/build.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/base64.h"
#include "base/bounds.h"
#include "base/utf8.h"

enum { FREE_VALUES = 10000, VALUES_PER_BYTE = 100 };

struct json_builder json_build_begin(struct json *json, size_t input_bytes, struct error *error)
{
    json_clear(json);
    size_t allowed = FREE_VALUES + VALUES_PER_BYTE * input_bytes;
    return (struct json_builder){json, error,
                                 allowed < MAX_JSON_VALUES ? (int64_t)allowed : MAX_JSON_VALUES};
}

cJSON *json_build_fail(struct json_builder *builder, enum error_code code, const char *format, ...)
{
    if (!builder->failed) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(builder->error->message, sizeof builder->error->message, format, arguments);
        va_end(arguments);
        builder->error->code = code;
    }
    builder->failed = true;
    return NULL;
}

static cJSON *fail_memory(struct json_builder *builder)
{
    return json_build_fail(builder, ERROR_OUT_OF_MEMORY, "out of memory");
}

bool json_build_charge(struct json_builder *builder, size_t values)
{
    builder->values_left -= (int64_t)values;
    if (builder->values_left < 0)
        json_build_fail(builder, ERROR_TOO_LARGE,
                        "by its schema it has too many values for its size");
    return !builder->failed;
}

static cJSON *made(struct json_builder *builder, cJSON *node)
{
    if (!node)
        return fail_memory(builder);
    if (json_build_charge(builder, 1))
        return node;
    cJSON_Delete(node);
    return NULL;
}

static bool may_nest(struct json_builder *builder, int depth)
{
    if (depth >= MAX_NESTING)
        json_build_fail(builder, ERROR_TOO_DEEP, "it is nested deeper than the limit of %d",
                        MAX_NESTING);
    return !builder->failed;
}

cJSON *json_build_object(struct json_builder *builder, int depth)
{
    return may_nest(builder, depth) ? made(builder, cJSON_CreateObject()) : NULL;
}

cJSON *json_build_array(struct json_builder *builder, int depth)
{
    return may_nest(builder, depth) ? made(builder, cJSON_CreateArray()) : NULL;
}

cJSON *json_build_null(struct json_builder *builder)
{
    return made(builder, cJSON_CreateNull());
}

cJSON *json_build_bool(struct json_builder *builder, bool value)
{
    return made(builder, cJSON_CreateBool(value));
}

static cJSON *string_of(struct json_builder *builder, struct text *text)
{
    text_append(text, "", 1);
    return text->failed ? fail_memory(builder) : made(builder, cJSON_CreateString(text->bytes));
}

cJSON *json_build_string(struct json_builder *builder, const char *bytes, size_t length)
{
    if (!utf8_valid(bytes, length))
        return json_build_fail(builder, ERROR_DAMAGED_RECORD, "a string is not valid UTF-8");
    struct text *text = &builder->json->converted;
    text_clear(text);
    for (const char *nul; length && (nul = memchr(bytes, 0, length));
         length -= (size_t)(nul + 1 - bytes), bytes = nul + 1) {
        text_append(text, bytes, (size_t)(nul - bytes));
        text_add(text, JSON_NUL);
    }
    text_append(text, bytes, length);
    return string_of(builder, text);
}

cJSON *json_build_base64(struct json_builder *builder, const char *bytes, size_t length)
{
    text_clear(&builder->json->converted);
    base64_encode(&builder->json->converted, bytes, length);
    return string_of(builder, &builder->json->converted);
}

static void write_number(struct text *out, struct json_number number)
{
    char digits[NUMBER_SIZE];
    bool negative = number.kind == NUMBER_SIGNED && (int64_t)number.integer < 0;
    text_append(out, "-", negative);
    text_append(out, digits,
                number.kind >= NUMBER_FLOAT
                    ? number_format_exact(number.real, number.kind == NUMBER_FLOAT, digits)
                    : number_format_unsigned(negative ? -number.integer : number.integer, digits));
}

/* The buffers may yet move, so until the end a number's node holds only its place among them. */
static cJSON *lift(struct json_builder *builder, struct json_numeric numeric)
{
    struct json *json = builder->json;
    array_push(&json->numerics, numeric);
    return json->numerics.failed || json->skeleton.failed
               ? fail_memory(builder)
               : made(builder, cJSON_CreateNumber((double)json->numerics.count - 1));
}

cJSON *json_build_number(struct json_builder *builder, struct json_number number)
{
    struct text *text = &builder->json->skeleton;
    size_t start = text->length;
    write_number(text, number);
    return lift(builder, (struct json_numeric){.length = text->length - start});
}

void json_build_append(cJSON *array, cJSON *child)
{
    if (!cJSON_AddItemToArray(array, child))
        cJSON_Delete(child);
}

void json_build_member(cJSON *object, const char *name, cJSON *child)
{
    if (!cJSON_AddItemToObjectCS(object, name, child))
        cJSON_Delete(child);
}

void json_build_entry(struct json_builder *builder, cJSON *object, cJSON *key, cJSON *child)
{
    const char *name = cJSON_IsString(key) ? key->valuestring
                       : cJSON_IsTrue(key) ? "true"
                                           : "false";
    if (!cJSON_AddItemToObject(object, name, child)) {
        cJSON_Delete(child);
        fail_memory(builder);
    }
    cJSON_Delete(key);
}

struct json_run json_run_begin(const struct json_builder *builder)
{
    const struct json *json = builder->json;
    return (struct json_run){json->floats.count, json->doubles.count, json->skeleton.length};
}

void json_run_add(struct json_builder *builder, struct json_run run, struct json_number number)
{
    struct json *json = builder->json;
    if (number.kind == NUMBER_DOUBLE)
        array_push(&json->doubles, number.real);
    if (number.kind < NUMBER_FLOAT) {
        text_add(&json->skeleton, json->skeleton.length == run.text ? "[" : ",");
        write_number(&json->skeleton, number);
    }
    array_push(&json->floats, number.kind >= NUMBER_FLOAT    ? (float)number.real
                              : number.kind == NUMBER_SIGNED ? (float)(int64_t)number.integer
                                                             : (float)number.integer);
}

void json_run_add_reals(struct json_builder *builder, const char *bytes, size_t count, size_t size)
{
    struct json *json = builder->json;
    if (!array_reserve(&json->floats, count) ||
        (size == sizeof(double) && !array_reserve(&json->doubles, count)))
        return;
    float *floats = json->floats.items + json->floats.count;
    json->floats.count += count;
    if (size == sizeof(float)) {
        memcpy(floats, bytes, count * size);
        return;
    }
    const double *doubles = memcpy(json->doubles.items + json->doubles.count, bytes, count * size);
    json->doubles.count += count;
    for (size_t i = 0; i < count; i++)
        floats[i] = (float)doubles[i];
}

cJSON *json_run_end(struct json_builder *builder, struct json_run run, int depth)
{
    struct json *json = builder->json;
    if (json->floats.failed || json->doubles.failed)
        return fail_memory(builder);
    if (json->floats.count == run.floats || !may_nest(builder, depth))
        return json_build_array(builder, depth);
    text_append(&json->skeleton, "]", json->skeleton.length > run.text);
    return lift(builder, (struct json_numeric){.length = json->skeleton.length - run.text,
                                               .is_array = true,
                                               .has_doubles = json->doubles.count > run.doubles,
                                               .count = json->floats.count - run.floats});
}

void json_run_drop(struct json_builder *builder, struct json_run run)
{
    builder->json->floats.count = run.floats;
    builder->json->doubles.count = run.doubles;
    builder->json->skeleton.length = run.text;
}

static void attach(cJSON *node, struct json_numeric *numerics)
{
    for (; node; node = node->next) {
        if ((node->type & 0xff) == cJSON_Number) {
            node->type = (node->type & ~0xff) | cJSON_Raw | cJSON_IsReference;
            node->valuestring = (char *)&numerics[node->valueint];
        }
        attach(node->child, numerics);
    }
}

bool json_build_end(struct json_builder *builder, cJSON *root)
{
    struct json *json = builder->json;
    json->root = root;
    if (builder->failed)
        return false;
    struct json_run at = {0};
    for (size_t i = 0; i < json->numerics.count; i++) {
        struct json_numeric *numeric = &json->numerics.items[i];
        numeric->text = numeric->length ? json->skeleton.bytes + at.text : NULL;
        numeric->values = numeric->count ? json->floats.items + at.floats : NULL;
        numeric->doubles = numeric->has_doubles ? json->doubles.items + at.doubles : NULL;
        at.text += numeric->length;
        at.floats += numeric->count;
        at.doubles += numeric->has_doubles ? numeric->count : 0;
    }
    attach(root, json->numerics.items);
    return true;
}
