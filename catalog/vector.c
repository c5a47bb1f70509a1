#include "catalog/vector.h"

#include <float.h>
#include <math.h>

#include "base/base64.h"
#include "base/bounds.h"
#include "base/json/number.h"
#include "base/string_list.h"

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "only little-endian CPUs are supported");

bool vector_shape_from_json(struct vector_shape *shape, const cJSON *object, struct error *error)
{
    const cJSON *metric = json_member(object, "metric");
    const char *word = json_given(metric) ? cJSON_GetStringValue(metric) : "cosine";
    int64_t dim = 0;
    if (!json_integer(json_member(object, "dim"), &dim) || dim < 1 || dim > MAX_DIM)
        return FAIL(error, ERROR_USAGE, "dim must be a whole number from 1 to %d", MAX_DIM);
    if (!word || !metric_names[names_find(metric_names, word)])
        return FAIL(error, ERROR_USAGE, "metric must be cosine, l2 or ip");
    *shape = (struct vector_shape){(size_t)dim, names_find(metric_names, word)};
    return true;
}

static bool check_count(size_t count, size_t dim, const char *hint, struct error *error)
{
    return count == dim || FAIL(error, ERROR_WRONG_DIMENSION,
                                "vector has %zu values; this index has %zu%s", count, dim, hint);
}

/* Whether every value is zero, or of a size that an embedding could have. */
static bool is_plausible(const float *vector, size_t dim, bool swap_bytes)
{
    for (size_t i = 0; i < dim; i++) {
        uint32_t bits;
        memcpy(&bits, &vector[i], sizeof bits);
        bits = (swap_bytes ? __builtin_bswap32(bits) : bits) << 1;
        int exponent = (int)(bits >> 24) - 127;
        if (bits && (exponent < -60 || exponent > 20))
            return false;
    }
    return true;
}

bool vector_seems_big_endian(const float *vector, size_t dim)
{
    return is_plausible(vector, dim, true) && !is_plausible(vector, dim, false);
}

static bool from_base64(float *vector, size_t dim, const char *text, struct error *error)
{
    size_t size;
    if (!base64_decode(text, vector, dim * sizeof(float), &size))
        return FAIL(error, ERROR_INVALID_VECTOR, "vector is a string but not base64");
    const char *hint = size == dim * sizeof(double)     ? " (it looks like float64; send float32)"
                       : size == dim * sizeof(uint16_t) ? " (it looks like float16; send float32)"
                       : size == dim                    ? " (it looks like int8; send float32)"
                                                        : "";
    if (size % sizeof(float))
        return FAIL(error, ERROR_INVALID_VECTOR,
                    "vector decodes to %zu bytes, which is no whole number of float32%s", size,
                    hint);
    return check_count(size / sizeof(float), dim, hint, error);
}

/* "[0.1,0.2]", or with the braces of a PostgreSQL array. Stores up to `capacity` values. */
static bool scan_list(const char *text, float *vector, size_t capacity, size_t *count)
{
    const char *at = text, *end = text + strlen(text);
    *count = 0;
    do {
        double value;
        at = number_scan(at + 1 + strspn(at + 1, " "), end, &value);
        if (!at)
            return false;
        if (*count < capacity)
            vector[*count] = (float)value;
        ++*count;
        at += strspn(at, " ");
    } while (*at == ',');
    return at + 1 == end && *at == (*text == '[' ? ']' : '}');
}

static bool is_list(const char *text)
{
    return *text == '[' || *text == '{';
}

bool vector_is_base64(const cJSON *node)
{
    return cJSON_IsString(node) && !is_list(node->valuestring);
}

static bool from_string(float *vector, size_t dim, const char *text, struct error *error)
{
    size_t count;
    if (!is_list(text))
        return from_base64(vector, dim, text, error);
    if (!scan_list(text, vector, dim, &count))
        return FAIL(error, ERROR_INVALID_VECTOR,
                    "vector is a list in a string, and goes wrong after %zu numbers", count);
    return check_count(count, dim, "", error);
}

size_t vector_length(const cJSON *node)
{
    const char *text = cJSON_GetStringValue(node);
    size_t count;
    if (!text)
        return json_numeric(node) ? json_numeric(node)->count : 0;
    if (is_list(text))
        return scan_list(text, NULL, 0, &count) ? count : 0;
    return base64_decode(text, NULL, 0, &count) ? count / sizeof(float) : 0;
}

/* An array that was not lifted is empty or holds something besides numbers. */
static bool refuse_array(const cJSON *array, size_t dim, struct error *error)
{
    size_t place = 0;
    for (const cJSON *value = array->child; value; value = value->next, place++)
        if (!json_numeric(value) || json_numeric(value)->is_array)
            return FAIL(error, ERROR_INVALID_VECTOR, "vector[%zu] is %s, not a number", place,
                        json_kind(value));
    check_count(0, dim, "", error);
    return false;
}

bool vector_check(const float *vector, struct vector_shape shape, struct error *error)
{
    int infinite = 0, nonzero = 0;
    for (size_t i = 0; i < shape.dim; i++) {
        infinite |= !isfinite(vector[i]);
        nonzero |= vector[i] != 0;
    }
    for (size_t i = 0; infinite && i < shape.dim; i++)
        if (!isfinite(vector[i]))
            return FAIL(error, ERROR_INVALID_VECTOR, "vector[%zu] is not a finite float32%s", i,
                        vector_seems_big_endian(vector, shape.dim)
                            ? " (it looks big-endian; send little-endian)"
                            : "");
    return nonzero || shape.metric != METRIC_COSINE ||
           FAIL(error, ERROR_INVALID_VECTOR,
                "vector is all zero, so it has no cosine with another");
}

bool vector_from_json(float *vector, struct vector_shape shape, const cJSON *node,
                      struct error *error)
{
    const struct json_numeric *array = json_numeric(node);
    if (array && array->is_array) {
        if (!check_count(array->count, shape.dim, "", error))
            return false;
        memcpy(vector, array->values, shape.dim * sizeof(float));
    } else if (cJSON_IsString(node)) {
        if (!from_string(vector, shape.dim, node->valuestring, error))
            return false;
    } else if (cJSON_IsArray(node)) {
        return refuse_array(node, shape.dim, error);
    } else {
        return FAIL(error, ERROR_INVALID_VECTOR,
                    "vector must be an array of numbers or a base64 string, not %s",
                    json_kind(node));
    }
    return vector_check(vector, shape, error);
}

void vector_sum_add(struct vector_sum *sum, const float *vector, double weight,
                    struct vector_shape shape)
{
    double squares = 0;
    for (size_t i = 0; i < shape.dim; i++)
        squares += (double)vector[i] * vector[i];
    double factor = shape.metric == METRIC_COSINE ? weight / sqrt(squares) : weight;
    for (size_t i = 0; i < shape.dim; i++)
        sum->values[i] += factor * vector[i];
    sum->count++;
    sum->weight += fmax(weight, 0);
}

bool vector_sum_mean(const struct vector_sum *sum, struct vector_shape shape, float *mean,
                     struct error *error)
{
    if (!sum->count)
        return FAIL(error, ERROR_NOT_FOUND, "all of the ids are unknown or have expired");
    if (sum->weight == 0)
        return FAIL(error, ERROR_NOT_FOUND, "none of the ids that are there has a positive weight");
    for (size_t i = 0; i < shape.dim; i++)
        mean[i] = (float)fmax(-FLT_MAX, fmin(sum->values[i] / sum->weight, FLT_MAX));
    return vector_check(mean, shape, error) ||
           FAIL(error, ERROR_INVALID_VECTOR,
                "the vectors of the ids cancel out, so their mean has no cosine");
}
