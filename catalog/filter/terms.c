#include "catalog/filter/terms.h"

#include <math.h>
#include <stdlib.h>

#include "base/hash.h"
#include "base/json/number.h"

/* An ordered term is a set top bit, some of the field's hash, and the top of the number's double.
 */
enum { ORDER_BITS = 36 };

uint64_t term_for_field(const char *name)
{
    return hash_seeded(name, strlen(name), 0) >> 1;
}

uint64_t term_for_list(uint64_t field)
{
    return field ^ 1;
}

uint64_t term_for_order(uint64_t field, long double number)
{
    return UINT64_C(1) << 63 | field << ORDER_BITS |
           number_sortable((double)number) >> (64 - ORDER_BITS);
}

bool term_for_value(uint64_t field, const struct scalar *value, uint64_t *term)
{
    double number = (double)value->number;
    if (fabs(number) < 0x1p53 && number != (double)(int64_t)number)
        return false;
    *term = scalar_hash(value, field) >> 1;
    return true;
}

typedef ARRAY(uint64_t) term_list;

/* Where terms go: into the index, out of it, or onto a list. */
struct sink {
    struct postings *postings;
    uint32_t slot;
    bool present;
    term_list *list;
};

static void emit(struct sink sink, uint64_t term)
{
    if (sink.list)
        array_push(sink.list, term);
    else
        postings_set(sink.postings, term, sink.slot, sink.present);
}

static void emit_pair(struct sink sink, struct pair pair, bool with_field)
{
    uint64_t field = term_for_field(pair.key), term;
    unsigned numbers = 0;
    struct scalar scalar;
    if (with_field)
        emit(sink, field);
    FOR_EACH_SCALAR (scalar, pair.value) {
        if (term_for_value(field, &scalar, &term))
            emit(sink, term);
        if (scalar.kind != SCALAR_NUMBER)
            continue;
        emit(sink, term_for_order(field, scalar.number));
        if (++numbers == 2)
            emit(sink, term_for_list(field));
    }
}

void terms_change(struct postings *postings, uint32_t slot, const struct item *old,
                  const struct item *new)
{
    struct sink out = {postings, slot, false}, in = {postings, slot, true};
    struct metadata before = old ? item_metadata(old) : (struct metadata){0};
    struct metadata after = new ? item_metadata(new) : (struct metadata){0};
    if (!old != !new)
        emit(new ? in : out, TERM_SHOWN);
    for (struct pair a = metadata_take(&before), b = metadata_take(&after); a.key || b.key;) {
        int order = pair_order(a, b);
        bool same = order == 0 && strcmp(a.value, b.value) == 0;
        if (order <= 0 && !same)
            emit_pair(out, a, order != 0);
        if (order >= 0 && !same)
            emit_pair(in, b, order != 0);
        a = order <= 0 ? metadata_take(&before) : a;
        b = order >= 0 ? metadata_take(&after) : b;
    }
}

static int compare_terms(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

bool terms_check(const struct postings *postings, const struct item *item, uint64_t *pairs,
                 struct error *error)
{
    term_list list = {0};
    struct metadata rest = item_metadata(item);
    emit((struct sink){.list = &list}, TERM_SHOWN);
    for (struct pair pair; (pair = metadata_take(&rest)).key;)
        emit_pair((struct sink){.list = &list}, pair, true);
    bool ok = !list.failed || FAIL_MEMORY(error);
    uint64_t *terms = list.items;
    size_t count = list.count;
    if (ok)
        qsort(terms, count, sizeof *terms, compare_terms);
    for (size_t i = 0; ok && i < count; i++) {
        *pairs -= i == 0 || terms[i] != terms[i - 1];
        ok = postings_has(postings, terms[i], item->slot) ||
             FAIL(error, ERROR_SYSTEM, "the metadata index lacks a term of slot %u", item->slot);
    }
    array_free(&list);
    return ok;
}
