/* Reads the vector of an event or a query, and refuses any that the index cannot use. */
#pragma once

#include "base/json/parse.h"
#include "graph/vectors/metric.h"

struct vector_shape {
    size_t dim;
    enum metric metric;
};

/* From the members `dim` and `metric` of an object. The metric is cosine unless it is given. */
bool vector_shape_from_json(struct vector_shape *shape, const cJSON *object, struct error *error);

/* Takes an array of numbers, the same in a string as pgvector writes it, or base64 of little-endian
 * float32. `vector` holds `shape.dim`. */
bool vector_from_json(float *vector, struct vector_shape shape, const cJSON *node,
                      struct error *error);

/* For the weighted mean of several vectors, which under cosine count as if they had unit length. */
struct vector_sum {
    uint32_t count;
    double weight; /* the sum of those that are positive */
    double *values;
};
void vector_sum_add(struct vector_sum *sum, const float *vector, double weight,
                    struct vector_shape shape);

/* Fails with ERROR_NOT_FOUND if none had a positive weight, and also if they cancel out under
 * cosine. */
bool vector_sum_mean(const struct vector_sum *sum, struct vector_shape shape, float *mean,
                     struct error *error);

/* How many values a vector has, or 0 if it is none. */
size_t vector_length(const cJSON *node);

/* That all values are finite, and under cosine not all zero. */
bool vector_check(const float *vector, struct vector_shape shape, struct error *error);

/* Whether the values are absurd as they are, and ordinary with their bytes reversed. */
bool vector_seems_big_endian(const float *vector, size_t dim);

bool vector_is_base64(const cJSON *node);
