/* Four numbers at a time, in whatever vector instructions the function is compiled for. Private to
 * graph/. */
#pragma once

#include <stdint.h>

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef float floats __attribute__((vector_size(16)));
typedef int32_t integers __attribute__((vector_size(16)));
typedef uint32_t unsigned_integers __attribute__((vector_size(16)));

/* Picks four of the eight lanes. */
#define FLOATS_PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)

ALWAYS_INLINE floats floats_choose(integers condition, floats yes, floats no)
{
    return (floats)((condition & (integers)yes) | (~condition & (integers)no));
}

ALWAYS_INLINE floats floats_lower(floats a, floats b)
{
#ifdef __SSE__
    return __builtin_ia32_minps(a, b);
#else
    return floats_choose(a < b, a, b);
#endif
}

ALWAYS_INLINE floats floats_root(floats a)
{
#ifdef __clang__
    return __builtin_elementwise_sqrt(a);
#elifdef __SSE__
    return __builtin_ia32_sqrtps(a);
#else
    for (int i = 0; i < 4; i++)
        a[i] = __builtin_sqrtf(a[i]);
    return a;
#endif
}
