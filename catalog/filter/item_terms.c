#include "catalog/filter/item_terms.h"

#include <stdlib.h>

#include "base/hash.h"
#include "catalog/filter/geo.h"
#include "catalog/filter/path.h"
#include "catalog/filter/string_terms.h"
#include "catalog/filter/targeting_terms.h"

static void emit_ordered(const struct term_sink *sink, const struct field *field,
                         enum term_kind kind, uint64_t key)
{
    term_emit(sink, term_ordered(term_seed(field->hash, kind), key));
}

static void emit_element(const struct term_sink *sink, const struct field *field,
                         const char *element)
{
    struct scalar scalar, time;
    struct point point;
    uint64_t term;
    if (*element == '{' && point_read(element, &point))
        emit_ordered(sink, field, TERM_PLACE, point_tile(point));
    if (!scalar_read(element, &scalar))
        return;
    if (term_for_value(field->hash, &scalar, &term))
        term_emit(sink, term);
    if (scalar.kind == SCALAR_NUMBER)
        emit_ordered(sink, field, TERM_NUMBER, key_for_number(scalar.number));
    if (scalar.kind != SCALAR_STRING)
        return;
    string_terms_emit(sink, field->hash, scalar_string(&scalar),
                      !field->parent && element == field->value);
    if (scalar_as_time(&scalar, &time))
        emit_ordered(sink, field, TERM_TIME, key_for_time(time.number));
}

static void emit_field(void *context, const struct field *field)
{
    const struct term_sink *sink = context;
    unsigned count = field->in_list;
    const char *element;
    if (field->is_hidden) {
        term_emit(sink, term_plain(field->hash, TERM_HIDDEN));
        return;
    }
    if (!field->stays)
        term_emit(sink, term_plain(field->hash, TERM_FIELD));
    if (*field->value == '[')
        emit_ordered(sink, field, TERM_SIZE, value_count_elements(field->value));
    FOR_EACH_ELEMENT(element, field->value)
    {
        emit_element(sink, field, element);
        if (++count == 2)
            term_emit(sink, term_plain(field->hash, TERM_LIST));
    }
}

void terms_change(struct postings *postings, uint32_t slot, const struct item *old,
                  const struct item *new)
{
    struct term_sink out = {postings, slot, SINK_REMOVE}, in = {postings, slot, SINK_ADD};
    struct metadata before = old ? item_metadata(old) : (struct metadata){0};
    struct metadata after = new ? item_metadata(new) : (struct metadata){0};
    if (!old != !new)
        term_emit(new ? &in : &out, TERM_SHOWN);
    if (path_has_dotted_key(before) || path_has_dotted_key(after)) { /* pairs may share terms */
        if (!path_visit_all(before, emit_field, &out) || !path_visit_all(after, emit_field, &in))
            postings_mark_incomplete(postings);
    } else {
        path_visit_changes(before, after, emit_field, &out, &in);
    }
    const struct targeting *was = old ? item_targeting(old) : NULL,
                           *is = new ? item_targeting(new) : NULL;
    if (was && was != is)
        targeting_terms_emit(&out, was);
    if (is && was != is)
        targeting_terms_emit(&in, is);
}

bool terms_check(const struct postings *postings, uint32_t slot, const struct item *item,
                 uint64_t *pairs, struct error *error)
{
    term_list list = {0};
    struct term_sink sink = {(struct postings *)postings, slot, SINK_LIST, &list};
    term_emit(&sink, TERM_SHOWN);
    bool visited = path_visit_all(item_metadata(item), emit_field, &sink);
    if (item_targeting(item))
        targeting_terms_emit(&sink, item_targeting(item));
    bool ok = (visited && !list.failed) || FAIL_MEMORY(error);
    uint64_t *terms = list.items;
    size_t count = list.count;
    if (ok)
        qsort(terms, count, sizeof *terms, hash_compare);
    for (size_t i = 0; ok && i < count; i++) {
        *pairs -= i == 0 || terms[i] != terms[i - 1];
        ok = postings_has(postings, terms[i], slot) ||
             FAIL(error, ERROR_SYSTEM, "the metadata index lacks a term of slot %u", slot);
    }
    array_free(&list);
    return ok;
}
