/* Each operation is one loop without branches, which the compiler turns into vector instructions.
 * Rounding never reverses an order, so the same arithmetic as in evaluate.c gives true bounds. */
#include "catalog/rank/intervals.h"

#include <assert.h>
#include <float.h>
#include <math.h>

#include "base/clock.h"

#define INLINE static inline __attribute__((always_inline))

/* A sum with it has no fraction, and holds the integer in its low bits. */
#define ROUNDER 0x1.8p52

#define SLACK 1e-8 /* the relative error of the exponential and the logarithm below */

struct interval {
    double low, high;
};

/* If either is NaN, these give the second. */
INLINE double lesser(double a, double b)
{
    return a < b ? a : b;
}

INLINE double greater(double a, double b)
{
    return a > b ? a : b;
}

INLINE double or_else(double value, double fallback)
{
    return isnan(value) ? fallback : value;
}

INLINE uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE struct interval choose(bool condition, struct interval yes, struct interval no)
{
    return (struct interval){condition ? yes.low : no.low, condition ? yes.high : no.high};
}

/* The result of an operation that has no value unless both operands have. */
INLINE struct interval if_both(struct interval a, struct interval b, struct interval result)
{
    return choose(isunordered(a.low, b.low), (struct interval){NAN, NAN}, result);
}

/* For x from -708 to 709. The series is summed by Estrin's scheme, so that few steps wait for
 * another. */
INLINE double exponential(double x)
{
    double shifted = x * M_LOG2E + ROUNDER;
    double r = x - (shifted - ROUNDER) * M_LN2, r2 = r * r;
    double first_four = (1 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    double next_four = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    double sum = first_four + r2 * r2 * next_four;
    return sum * from_bits((bits_of(shifted) + 1023) << 52);
}

/* For a normal, positive x: by the series of atanh, on a mantissa from 0.71 to 1.41. */
INLINE double logarithm(double x)
{
    uint64_t exponent = (bits_of(x) + (bits_of(1) - bits_of(M_SQRT1_2))) >> 52;
    double mantissa = from_bits(bits_of(x) - (exponent << 52) + bits_of(1));
    double s = (mantissa - 1) / (mantissa + 1), sum = 0;
#pragma GCC unroll 8
    for (int n = 15; n > 0; n -= 2)
        sum = 1.0 / n + sum * (s * s);
    return (from_bits(bits_of(ROUNDER) + exponent) - (ROUNDER + 1023)) * M_LN2 + 2 * s * sum;
}

/* ---- Operations on one interval ---- */

INLINE struct interval negated(struct interval a)
{
    return (struct interval){-a.high, -a.low};
}

INLINE struct interval absolute(struct interval a)
{
    return (struct interval){greater(0, greater(a.low, -a.high)), greater(-a.low, a.high)};
}

INLINE struct interval exponent_of(struct interval a)
{
    double low = exponential(lesser(709, greater(-708, a.low))) * (1 - SLACK);
    double high = exponential(lesser(709, greater(-708, a.high))) * (1 + SLACK);
    low = a.low < -708 ? 0 : low;
    return (struct interval){a.low > 710 ? INFINITY : low, a.high > 709 ? INFINITY : high};
}

INLINE struct interval logarithm_of(struct interval a)
{
    double low = logarithm(lesser(DBL_MAX, a.low)), high = logarithm(greater(DBL_MIN, a.high));
    low -= fabs(low) * SLACK;
    high += fabs(high) * SLACK;
    high = a.high > DBL_MAX ? INFINITY : high;
    struct interval result = {a.low < DBL_MIN ? -INFINITY : low, a.high == 0 ? -INFINITY : high};
    return choose(a.high >= 0, result, (struct interval){NAN, NAN});
}

INLINE struct interval truth_of(struct interval a)
{
    struct interval size = absolute(a);
    return if_both(a, a, (struct interval){size.low > 0 ? 1 : 0, size.high > 0 ? 1 : 0});
}

/* An arc is at least 1 + c^2 / 24 times its chord c, and at most 1 + c^2 / 7 times. */
INLINE struct interval arc_of(struct interval chord)
{
    double low = lesser(2, greater(0, chord.low)), high = lesser(2, chord.high);
    return (struct interval){EARTH_RADIUS * (1 - SLACK) * low * (1 + low * low * (1.0 / 24)),
                             EARTH_RADIUS * (1 + SLACK) * high * (1 + high * high * (1.0 / 7))};
}

INLINE struct interval of_one(enum operation operation, struct interval a)
{
    switch (operation) {
    case DO_NEGATE:
        return negated(a);
    case DO_NOT:
        a = truth_of(a);
        return (struct interval){1 - a.high, 1 - a.low};
    case DO_ABS:
        return absolute(a);
    case DO_SQUARE:
        a = absolute(a);
        return (struct interval){a.low * a.low, a.high * a.high};
    case DO_SQRT: {
        double low = sqrt(a.low), high = sqrt(a.high);
        return (struct interval){isnan(high) ? high : or_else(low, -INFINITY), high};
    }
    case DO_EXP:
        return exponent_of(a);
    case DO_LOG:
        return logarithm_of(a);
    case DO_SIGMOID:
        a = exponent_of(negated(a));
        return (struct interval){1 / (1 + a.high), 1 / (1 + a.low)};
    default:
        return arc_of(a);
    }
}

/* ---- Operations on two ---- */

/* Infinities of both signs may meet. */
INLINE struct interval sum_of(struct interval a, struct interval b)
{
    struct interval sum = {or_else(a.low + b.low, -INFINITY), or_else(a.high + b.high, INFINITY)};
    return if_both(a, b, sum);
}

/* A corner with no value, such as zero times infinity, counts as zero. */
INLINE struct interval hull_of_corners(double p, double q, double r, double s)
{
    p = or_else(p, 0);
    q = or_else(q, 0);
    r = or_else(r, 0);
    s = or_else(s, 0);
    return (struct interval){lesser(lesser(p, q), lesser(r, s)),
                             greater(greater(p, q), greater(r, s))};
}

INLINE struct interval product_of(struct interval a, struct interval b)
{
    return if_both(a, b,
                   hull_of_corners(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high));
}

INLINE struct interval quotient_of(struct interval a, struct interval b)
{
    b = (struct interval){b.low + 0.0, b.high + 0.0};
    struct interval corners =
        hull_of_corners(a.low / b.low, a.low / b.high, a.high / b.low, a.high / b.high);
    struct interval size = absolute(a);
    bool may_be_zero_by_zero = size.low + absolute(b).low == 0;
    corners.low = may_be_zero_by_zero ? -INFINITY : corners.low;
    bool is_unbounded = (b.low < 0) & (b.high >= 0);
    corners = choose(is_unbounded, (struct interval){-INFINITY, INFINITY}, corners);
    bool is_zero_by_zero = size.high + absolute(b).high == 0;
    return choose(is_zero_by_zero, (struct interval){NAN, NAN}, if_both(a, b, corners));
}

INLINE bool is_integer(double value)
{
    return (value + ROUNDER) - ROUNDER == value;
}

/* A negative base has a power only if the exponent is an integer. */
INLINE struct interval power_of(struct interval a, struct interval b)
{
    struct interval size = exponent_of(product_of(logarithm_of(absolute(a)), b));
    bool is_known = (b.low == b.high) & (fabs(b.low) < 0x1p51);
    bool is_whole = is_known & is_integer(b.low);
    struct interval odd = {-size.high, a.high < 0 ? -size.low : size.high};
    struct interval result = choose(is_whole, odd, (struct interval){-INFINITY, size.high});
    result = choose((a.low >= 0) | (is_whole & is_integer(b.low / 2)), size, result);
    bool has_none = is_known & !is_whole & (a.high < 0) & (a.low > -INFINITY);
    return choose(has_none, (struct interval){NAN, NAN}, if_both(a, b, result));
}

/* `sure` is 1, or 0 if an operand may lack a value. */
INLINE struct interval of_two(enum operation operation, struct interval a, struct interval b,
                              double sure)
{
    switch (operation) {
    case DO_ADD:
        return sum_of(a, b);
    case DO_SUBTRACT:
        return sum_of(a, negated(b));
    case DO_MULTIPLY:
        return product_of(a, b);
    case DO_DIVIDE:
        return quotient_of(a, b);
    case DO_POW:
        return power_of(a, b);
    case DO_AND:
        a = truth_of(a);
        b = truth_of(b);
        /* fall through */
    case DO_MIN:
        return if_both(a, b, (struct interval){lesser(a.low, b.low), lesser(a.high, b.high)});
    case DO_OR:
        a = truth_of(a);
        b = truth_of(b);
        /* fall through */
    case DO_MAX:
        return if_both(a, b, (struct interval){greater(a.low, b.low), greater(a.high, b.high)});
    case DO_LESS:
        return (struct interval){a.high < b.low ? sure : 0, a.low < b.high ? 1 : 0};
    case DO_AT_MOST:
        return (struct interval){a.high <= b.low ? sure : 0, a.low <= b.high ? 1 : 0};
    case DO_GREATER:
        return (struct interval){a.low > b.high ? sure : 0, a.high > b.low ? 1 : 0};
    case DO_AT_LEAST:
        return (struct interval){a.low >= b.high ? sure : 0, a.high >= b.low ? 1 : 0};
    case DO_EQUAL:
        return (struct interval){((a.high <= b.low) & (b.high <= a.low)) ? sure : 0,
                                 ((a.low <= b.high) & (b.low <= a.high)) ? 1 : 0};
    default: { /* DO_COALESCE */
        struct interval either = {lesser(b.low, a.low), greater(b.high, a.high)};
        bool is_finite = (sure > 0) & (absolute(a).high <= DBL_MAX);
        return choose(absolute(a).low <= DBL_MAX, choose(is_finite, a, either), b);
    }
    }
}

/* ---- Steps, for all lanes ---- */

INLINE struct interval lane_of(const struct intervals *intervals, uint32_t lane)
{
    return (struct interval){intervals->lows[lane], intervals->highs[lane]};
}

INLINE void set_lane(struct intervals *intervals, uint32_t lane, struct interval interval)
{
    intervals->lows[lane] = interval.low;
    intervals->highs[lane] = interval.high;
}

INLINE void run_one(enum operation operation, struct intervals *restrict a, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        set_lane(a, i, of_one(operation, lane_of(a, i)));
}

INLINE bool is_comparison(enum operation operation)
{
    return operation >= DO_LESS && operation <= DO_EQUAL;
}

INLINE void run_two(enum operation operation, struct intervals *restrict a,
                    const struct intervals *restrict b, uint32_t count)
{
    bool is_coalesce = operation == DO_COALESCE;
    double sure = a->may_lack || (b->may_lack && !is_coalesce) ? 0 : 1;
    for (uint32_t i = 0; i < count; i++)
        set_lane(a, i, of_two(operation, lane_of(a, i), lane_of(b, i), sure));
    if (is_comparison(operation))
        a->may_lack = false;
    else
        a->may_lack = a->may_lack || b->may_lack;
}

/* The usual division, which needs no corners. */
INLINE void divide_by_positive(struct intervals *restrict a, double divisor, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        set_lane(a, i, (struct interval){a->lows[i] / divisor, a->highs[i] / divisor});
}

INLINE void run_if(struct intervals *restrict condition, const struct intervals *restrict yes,
                   const struct intervals *restrict no, uint32_t count)
{
    int may_lack = condition->may_lack || yes->may_lack || no->may_lack;
    for (uint32_t i = 0; i < count; i++) {
        struct interval truth = truth_of(lane_of(condition, i));
        struct interval a = lane_of(yes, i), b = lane_of(no, i);
        struct interval either = {or_else(lesser(a.low, b.low), a.low),
                                  or_else(greater(a.high, b.high), a.high)};
        struct interval result = choose(truth.low > 0, a, choose(truth.high > 0, either, b));
        may_lack |= (truth.low < truth.high) & isunordered(a.low, b.low);
        set_lane(condition, i, if_both(truth, truth, result));
    }
    condition->may_lack = may_lack;
}

static void run_random(struct step step, struct intervals *low_bits,
                       const struct intervals *high_bits, const struct bounding *bounding)
{
    for (uint32_t i = 0; i < bounding->count; i++) {
        struct interval interval = {0, 1};
        if (bounding->slots)
            interval.low = interval.high =
                step_apply(step, (double[]){low_bits->lows[i], high_bits->lows[i]});
        set_lane(low_bits, i, interval);
    }
    low_bits->may_lack = false;
}

INLINE void load_constant(struct intervals *out, double constant, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        set_lane(out, i, (struct interval){constant, constant});
    out->may_lack = false;
}

INLINE void load_floats(struct intervals *restrict out, const struct float_ranges *restrict ranges,
                        uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        set_lane(out, i, (struct interval){ranges->lows[i], ranges->highs[i]});
    out->may_lack = false;
}

/* The next float up or down from one that was rounded, which its last bit shows. */
INLINE float outwards(float value, int32_t direction)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits += (bits & 1) * (bits < 0 ? -direction : direction);
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE void load_column(struct intervals *restrict out, const struct bounding *bounding,
                        uint32_t column)
{
    const float *lows = bounding->columns[column].lows;
    const float *highs = bounding->slots ? lows : bounding->columns[column].highs;
    for (uint32_t i = 0, count = bounding->count; i < count; i++)
        set_lane(out, i, (struct interval){outwards(lows[i], -1), outwards(highs[i], 1)});
    out->may_lack = !bounding->slots;
}

INLINE void load_leaf(const struct interval_machine *machine, struct step step,
                      const struct bounding *bounding, struct intervals *out)
{
    if (step.operation == DO_SIMILARITY)
        load_floats(out, &bounding->similarity, bounding->count);
    else if (step.operation == DO_TEST)
        load_floats(out, &machine->tests[step.index], bounding->count);
    else if (step.operation == DO_INPUT && machine->input_columns[step.index] != NO_COLUMN)
        load_column(out, bounding, machine->input_columns[step.index]);
    else if (step.operation == DO_NOW)
        load_constant(out, (double)machine->now / SECOND, bounding->count);
    else
        load_constant(out, step.operation == DO_CONSTANT ? step.constant : NAN, bounding->count);
}

/* An operation that may be out of its domain gives no lower bound, and later ones may have no value
 * where they meet an infinity. */
INLINE void note_infinities(struct intervals *result, uint32_t count)
{
    int is_unbounded = 0;
    for (uint32_t i = 0; i < count; i++)
        is_unbounded |= (result->lows[i] == -INFINITY) | (result->highs[i] == INFINITY);
    result->may_lack = result->may_lack || is_unbounded;
}

/* Only comparisons and coalesce() make a value out of none. */
static bool needs_may_lack(const struct formula *formula)
{
    for (uint32_t i = 0; i < formula->step_count; i++) {
        enum operation operation = formula->steps[i].operation;
        if (is_comparison(operation) || operation == DO_COALESCE)
            return true;
    }
    return false;
}

/* Each case is a loop of its own, which knows its operation. */
INLINE void run_step(struct step step, struct intervals *operands, const struct bounding *bounding)
{
#define ONE(operation)                                 \
    case operation:                                    \
        run_one(operation, operands, bounding->count); \
        break
#define TWO(operation)                                               \
    case operation:                                                  \
        run_two(operation, operands, operands + 1, bounding->count); \
        break
    switch (step.operation) {
        ONE(DO_NEGATE);
        ONE(DO_NOT);
        ONE(DO_ABS);
        ONE(DO_SQUARE);
        ONE(DO_SQRT);
        ONE(DO_EXP);
        ONE(DO_LOG);
        ONE(DO_SIGMOID);
        ONE(DO_ARC);
        TWO(DO_ADD);
        TWO(DO_SUBTRACT);
        TWO(DO_MULTIPLY);
        TWO(DO_DIVIDE);
        TWO(DO_POW);
        TWO(DO_MIN);
        TWO(DO_MAX);
        TWO(DO_LESS);
        TWO(DO_AT_MOST);
        TWO(DO_GREATER);
        TWO(DO_AT_LEAST);
        TWO(DO_EQUAL);
        TWO(DO_AND);
        TWO(DO_OR);
        TWO(DO_COALESCE);
    case DO_RANDOM:
        run_random(step, operands, operands + 1, bounding);
        break;
    default:
        assert(step.operation == DO_IF);
        run_if(operands, operands + 1, operands + 2, bounding->count);
    }
}

static bool is_positive_constant(struct step step)
{
    return step.operation == DO_CONSTANT && step.constant > 0 && step.constant <= DBL_MAX;
}

INLINE void run(struct interval_machine *machine, struct bounding *bounding)
{
    const struct formula *formula = machine->formula;
    struct intervals *top = machine->stack;
    bool tracks_lack = needs_may_lack(formula);
    for (uint32_t i = 0; i < formula->step_count; i++, top++) {
        struct step step = formula->steps[i];
        top -= operands_of(step.operation);
        if (operands_of(step.operation) == 0)
            load_leaf(machine, step, bounding, top);
        else if (step.operation == DO_DIVIDE && is_positive_constant(formula->steps[i - 1]))
            divide_by_positive(top, formula->steps[i - 1].constant, bounding->count);
        else
            run_step(step, top, bounding);
        if (tracks_lack)
            note_infinities(top, bounding->count);
    }

    /* An infinite value is no score. */
    for (uint32_t i = 0, count = bounding->count; i < count; i++) {
        struct interval score = lane_of(machine->stack, i);
        score = choose(absolute(score).low <= DBL_MAX, score, (struct interval){NAN, NAN});
        bounding->lows[i] = score.low;
        bounding->highs[i] = score.high;
    }
}

#ifdef __x86_64__
__attribute__((target("avx512f,avx512dq,avx512bw,avx512vl"))) static void
run_with_avx512(struct interval_machine *machine, struct bounding *bounding)
{
    run(machine, bounding);
}

__attribute__((target("avx2"))) static void run_with_avx2(struct interval_machine *machine,
                                                          struct bounding *bounding)
{
    run(machine, bounding);
}
#endif

void intervals_bound(struct interval_machine *machine, struct bounding *bounding)
{
#ifdef __x86_64__
    if (strcmp(machine->kernels, "avx512") == 0) {
        run_with_avx512(machine, bounding);
        return;
    }
    if (strcmp(machine->kernels, "avx2") == 0) {
        run_with_avx2(machine, bounding);
        return;
    }
#endif
    run(machine, bounding);
}
