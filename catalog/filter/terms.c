#include "catalog/filter/terms.h"

#include <math.h>

#include "base/hash.h"
#include "base/json/number.h"
#include "base/timestamp.h"

uint64_t term_seed(uint64_t field, unsigned kind)
{
    return hash_seeded(&field, sizeof field, kind);
}

uint64_t key_for_number(long double number)
{
    return number_sortable((double)number) >> (64 - ORDER_BITS);
}

uint64_t key_for_time(long double time)
{
    double key = ((double)time - (double)TIMESTAMP_MIN) / (8 * SECOND);
    return (uint64_t)fmax(0, fmin(key, (double)LAST_KEY));
}

bool term_for_value(uint64_t field, const struct scalar *value, uint64_t *term)
{
    double number = (double)value->number;
    if (fabs(number) < 0x1p53 && number != (double)(int64_t)number)
        return false;
    *term = scalar_hash(value, field) >> 1;
    return true;
}

void term_emit(const struct term_sink *sink, uint64_t term)
{
    if (sink->action == SINK_LIST)
        array_push(sink->list, term);
    else if (sink->action == SINK_ADD)
        postings_add(sink->postings, term, sink->slot);
    else
        postings_set(sink->postings, term, sink->slot, false);
}
