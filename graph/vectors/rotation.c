#include "graph/vectors/rotation.h"

#include <math.h>
#include <string.h>

#include "base/random.h"
#include "graph/vectors/simd.h"

static_assert(ROTATION_SHRINKING * ROTATION_SHRINKING > MAX_DIM,
              "one value may get all the length");

/* The signs also carry the factor that makes the transform keep lengths. */
void rotation_init(struct rotation *rotation, size_t dim)
{
    uint64_t random = 0;
    rotation->dim = dim;
    for (rotation->block = 1; 2 * rotation->block <= dim;)
        rotation->block *= 2;
    for (size_t i = 0; i < dim; i++)
        rotation->signs[i] = (random_below(&random, 2) ? 1 : -1) / sqrtf((float)rotation->block);
}

/* The fast Walsh-Hadamard transform is done in place. Each stage replaces the two values of every
 * pair that lie a stride apart by their sum and their difference. */
static void stage(float *values, size_t size, size_t stride)
{
    for (float *first = values; first < values + size; first += 2 * stride) {
        for (size_t i = 0; i < stride; i++) {
            float a = first[i], b = first[i + stride];
            first[i] = a + b;
            first[i + stride] = a - b;
        }
    }
}

static floats load(const float *values)
{
    floats four;
    memcpy(&four, values, sizeof four);
    return four;
}

static void store(float *values, floats four)
{
    memcpy(values, &four, sizeof four);
}

/* The stages of twice the stride and of the stride, which is at least 4, in one pass. */
static void two_stages(float *values, size_t size, size_t stride)
{
    for (float *first = values; first < values + size; first += 4 * stride) {
        for (float *at = first; at < first + stride; at += 4) {
            floats a = load(at), b = load(at + stride);
            floats c = load(at + 2 * stride), d = load(at + 3 * stride);
            store(at, (a + c) + (b + d));
            store(at + stride, (a + c) - (b + d));
            store(at + 2 * stride, (a - c) + (b - d));
            store(at + 3 * stride, (a - c) - (b - d));
        }
    }
}

/* Those of the strides 2 and 1. */
static void last_two_stages(float *values, size_t size)
{
    for (float *at = values; at < values + size; at += 4) {
        floats four = load(at);
        four = FLOATS_PICK(four, four, 2, 3, 0, 1) + four * (floats){1, 1, -1, -1};
        store(at, FLOATS_PICK(four, four, 1, 0, 3, 2) + four * (floats){1, -1, 1, -1});
    }
}

static void transform(float *restrict block, const float *restrict signs, size_t size)
{
    for (size_t i = 0; i < size; i++)
        block[i] *= signs[i];
    size_t stride = size / 2;
    for (; stride >= 8; stride /= 4)
        two_stages(block, size, stride / 2);
    if (stride == 4 || stride == 1)
        stage(block, size, stride);
    if (size >= 4)
        last_two_stages(block, size);
}

/* A size that is no power of two is covered by two blocks that overlap. */
void rotate(const struct rotation *rotation, float *vector)
{
    size_t rest = rotation->dim - rotation->block;
    for (size_t i = 0; i < rotation->dim; i++)
        vector[i] *= 1.0F / ROTATION_SHRINKING;
    transform(vector, rotation->signs, rotation->block);
    if (rest)
        transform(vector + rest, rotation->signs + rest, rotation->block);
}
