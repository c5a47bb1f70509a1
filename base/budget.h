/* Meters a piece of work by what it really does, so that it can be interrupted.
 *
 * Loops charge about one unit for each nanosecond that they expect to have taken. Every so many
 * units, the owner's function is called. It may let others pass, or end the work. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { UNITS_PER_CHECK = 50000 };

/* One that is all zeros never runs out. */
struct budget {
    bool (*may_go_on)(void *context);
    void *context;
    int64_t until_check;
    bool exhausted; /* so whatever the work has given is void */
};

/* Returns false once the work should end. */
static inline bool budget_charge(struct budget *budget, size_t units)
{

    if ((budget->until_check -= (int64_t)units) < 0) {
        budget->until_check = UNITS_PER_CHECK;
        budget->exhausted =
            budget->exhausted || (budget->may_go_on && !budget->may_go_on(budget->context));
    }
    return !budget->exhausted;
}
