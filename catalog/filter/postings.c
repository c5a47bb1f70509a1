#include "catalog/filter/postings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/memory.h"

enum { POSTINGS = 31, MAX_LEVELS = 16, ROOT = 0 };
enum { BULK_POSTINGS = 24 }; /* in a node, so that the next few additions split none */
enum {
    TYPICAL_POSTINGS = 20,
    TYPICAL_POSTINGS_OF_ONE_TERM = 28
}; /* in a node; see split_point() */

struct tree_node {
    uint32_t count, level; /* leaves are at level 0 */
    bool incomplete;       /* in the root */
    struct posting postings[POSTINGS];
};

/* The way from the root to a leaf, by level, with the number of postings at or before a key. */
struct path {
    uint32_t nodes[MAX_LEVELS], ranks[MAX_LEVELS];
};

bool postings_init(struct postings *postings, struct buffers *buffers, size_t max_bytes,
                   struct error *error)
{
    size_t max = max_bytes / sizeof(struct tree_node);
    postings->used = 1;
    postings->back = buffers_back(buffers);
    return mirror_init(&postings->nodes, buffers, sizeof(struct tree_node),
                       max < INT32_MAX ? (uint32_t)max : INT32_MAX, error) &&
           region_reserve(&postings->free, sizeof(uint32_t) * max, error) &&
           postings_prepare(postings, 1, error);
}

void postings_release(struct postings *postings)
{
    mirror_release(&postings->nodes);
    region_release(&postings->free);
}

static const struct tree_node *node_of(const struct postings *postings, uint32_t number)
{
    return mirror_get(&postings->nodes, number);
}

static struct tree_node *edit(struct postings *postings, uint32_t number)
{
    return mirror_edit(&postings->nodes, number);
}

static inline bool follows(struct posting a, struct posting b)
{
    return (a.term > b.term) | ((a.term == b.term) & (a.block > b.block));
}

/* How many postings are at or before the key. */
static uint32_t rank_of(const struct tree_node *node, struct posting key)
{
    prefetch(node, sizeof *node);
    uint32_t rank = 0, count = node->count;
    for (uint32_t step = (POSTINGS + 1) / 2; step; step /= 2)
        rank += step & -(uint32_t)((rank + step <= count) &
                                   !follows(node->postings[rank + step - 1], key));
    return rank;
}

/* Returns the leaf's posting for the key, or NULL. */
static const struct posting *descend(const struct postings *postings, struct posting key,
                                     struct path *path)
{
    for (uint32_t number = ROOT;;) {
        const struct tree_node *node = node_of(postings, number);
        uint32_t rank = rank_of(node, key);
        path->nodes[node->level] = number;
        path->ranks[node->level] = rank;
        if (node->level == 0)
            return rank && !follows(key, node->postings[rank - 1]) ? &node->postings[rank - 1]
                                                                   : NULL;
        number = node->postings[rank - 1].payload;
    }
}

bool postings_prepare(struct postings *postings, size_t additions, struct error *error)
{
    uint32_t length = postings->used + MAX_LEVELS + (uint32_t)additions;
    return mirror_grow(&postings->nodes, length, error) &&
           region_grow(&postings->free, sizeof(uint32_t) * length, error);
}

static uint32_t *free_nodes(const struct postings *postings)
{
    return postings->free.base;
}

static uint32_t take_node(struct postings *postings)
{
    if (!postings->free_count)
        return postings->used++;
    return free_nodes(postings)[--postings->free_count];
}

static void free_node(struct postings *postings, uint32_t number)
{
    free_nodes(postings)[postings->free_count++] = number;
}

static void put_posting(struct tree_node *node, uint32_t place, struct posting posting)
{
    memmove(node->postings + place + 1, node->postings + place,
            (node->count++ - place) * sizeof posting);
    node->postings[place] = posting;
}

static void move_postings(struct tree_node *to, struct tree_node *from, uint32_t first)
{
    memcpy(to->postings + to->count, from->postings + first,
           (from->count - first) * sizeof(struct posting));
    to->count += from->count - first;
    from->count = first;
}

/* The root stays the first node, so it grows by handing its postings to a new child. */
static void deepen(struct postings *postings, struct path *path)
{
    uint32_t child = take_node(postings);
    struct tree_node *root = edit(postings, ROOT);
    *edit(postings, child) = *root;
    path->nodes[root->level++] = child;
    path->nodes[root->level] = ROOT;
    path->ranks[root->level] = root->count = 1;
    root->postings[0] = (struct posting){.payload = child};
}

/* Whether no posting of the term can follow the place that the path leads to. */
static bool is_end_of_term(const struct postings *postings, const struct path *path, uint64_t term)
{
    for (uint32_t level = 0;; level++) {
        const struct tree_node *node = node_of(postings, path->nodes[level]);
        if (path->ranks[level] < node->count)
            return node->postings[path->ranks[level]].term != term;
        if (path->nodes[level] == ROOT)
            return true;
    }
}

/* How many postings a full node keeps when it splits. New slots come in order, so a common term
 * grows at its end, and halves would never fill up. The split is then made at that end. */
static uint32_t split_point(const struct postings *postings, const struct path *path,
                            uint32_t level, uint64_t term)
{
    bool appends = level == 0 && path->ranks[0] > POSTINGS / 2 &&
                   node_of(postings, path->nodes[0])->postings[0].term == term &&
                   is_end_of_term(postings, path, term);
    return appends ? path->ranks[0] : (POSTINGS + 1) / 2;
}

static void insert(struct postings *postings, struct path *path, struct posting posting)
{
    for (uint32_t level = 0;; level++) {
        if (path->nodes[level] == ROOT && node_of(postings, ROOT)->count == POSTINGS)
            deepen(postings, path);
        struct tree_node *node = edit(postings, path->nodes[level]);
        uint32_t place = path->ranks[level];
        if (node->count < POSTINGS) {
            put_posting(node, place, posting);
            return;
        }
        uint32_t number = take_node(postings),
                 kept = split_point(postings, path, level, posting.term);
        struct tree_node *right = edit(postings, number);
        *right = (struct tree_node){.level = level};
        move_postings(right, node, kept);
        bool goes_left = place <= kept && kept < POSTINGS;
        put_posting(goes_left ? node : right, goes_left ? place : place - kept, posting);
        posting = (struct posting){right->postings[0].term, right->postings[0].block, number};
    }
}

/* Joins a parent's child to the one before it, if there are both and they fit with room left. */
static bool join(struct postings *postings, const struct tree_node *parent, uint32_t place)
{
    if (place == 0 || place >= parent->count)
        return false;
    uint32_t left = parent->postings[place - 1].payload, right = parent->postings[place].payload;
    uint32_t a = node_of(postings, left)->count, b = node_of(postings, right)->count;
    if (a && b && a + b > POSTINGS - POSTINGS / 8)
        return false;
    move_postings(edit(postings, left), edit(postings, right), 0);
    free_node(postings, right);
    return true;
}

static void erase(struct postings *postings, const struct path *path)
{
    for (uint32_t level = 0, place = path->ranks[0] - 1;; level++) {
        struct tree_node *node = edit(postings, path->nodes[level]);
        memmove(node->postings + place, node->postings + place + 1,
                (--node->count - place) * sizeof(struct posting));
        if (path->nodes[level] == ROOT || node->count > POSTINGS / 3)
            break;
        const struct tree_node *parent = node_of(postings, path->nodes[level + 1]);
        place = path->ranks[level + 1] - 1;
        if (!join(postings, parent, place) && !join(postings, parent, ++place))
            break;
    }
    while (node_of(postings, ROOT)->level > 0 && node_of(postings, ROOT)->count == 1) {
        struct tree_node *root = edit(postings, ROOT);
        uint32_t child = root->postings[0].payload;
        root->count = 0;
        root->level--;
        move_postings(root, edit(postings, child), 0);
        free_node(postings, child);
    }
}

/* Returns the posting of that slot alone, which is counted among the slots from now on. */
static struct posting posting_for(struct postings *postings, uint64_t term, uint32_t slot)
{
    postings->slots = MAX(postings->slots, slot + 1);
    return (struct posting){term, slot / 32, UINT32_C(1) << slot % 32};
}

void postings_set(struct postings *postings, uint64_t term, uint32_t slot, bool present)
{
    struct posting key = posting_for(postings, term, slot);
    struct path path;
    struct error error;
    const struct posting *posting = descend(postings, key, &path);
    uint32_t old = posting ? posting->payload : 0,
             bits = present ? old | key.payload : old & ~key.payload;
    if (bits == old)
        return;
    if (!bits)
        erase(postings, &path);
    else if (posting)
        edit(postings, path.nodes[0])->postings[path.ranks[0] - 1].payload = bits;
    else if (node_of(postings, ROOT)->level + 2 < MAX_LEVELS &&
             postings_prepare(postings, 0, &error))
        insert(postings, &path, key);
    else
        postings_mark_incomplete(postings);
}

void postings_mark_incomplete(struct postings *postings)
{
    edit(postings, ROOT)->incomplete = true;
}

void postings_clear(struct postings *postings)
{
    *edit(postings, ROOT) = (struct tree_node){0};
    postings->used = 1;
    postings->free_count = 0;
}

void postings_add(struct postings *postings, uint64_t term, uint32_t slot)
{
    if (postings->batch)
        posting_batch_add(postings->batch, posting_for(postings, term, slot));
    else
        postings_set(postings, term, slot, true);
}

void postings_begin_bulk_load(struct postings *postings, struct posting_batch *batch)
{
    postings->batch = batch;
}

static void copy_to_batch(const struct postings *postings, uint32_t number)
{
    const struct tree_node *node = node_of(postings, number);
    for (uint32_t i = 0; i < node->count; i++) {
        if (node->level == 0)
            posting_batch_add(postings->batch, node->postings[i]);
        else
            copy_to_batch(postings, node->postings[i].payload);
    }
}

static void fill_node(struct tree_node *node, uint32_t level, const struct posting *from,
                      size_t count)
{
    node->count = (uint32_t)count;
    node->level = level;
    for (size_t i = 0; i < count; i++)
        node->postings[i] = from[i];
}

/* A common term grows only at its end, so its leaves are filled, as they are by split_point(). */
static size_t size_of_next_node(const struct posting *sorted, size_t count, uint32_t level)
{
    if (level == 0 && count >= POSTINGS && sorted[0].term == sorted[POSTINGS - 1].term)
        return POSTINGS;
    return MIN(count, BULK_POSTINGS);
}

/* The postings that lead to each level's nodes take the places of those that they hold. */
static void build_tree(struct postings *postings, struct posting *sorted, size_t count)
{
    uint32_t level = 0;
    for (; count > POSTINGS; level++) {
        size_t nodes = 0;
        for (size_t first = 0; first < count;) {
            size_t size = size_of_next_node(sorted + first, count - first, level);
            uint32_t number = take_node(postings);
            fill_node(edit(postings, number), level, sorted + first, size);
            sorted[nodes++] = (struct posting){sorted[first].term, sorted[first].block, number};
            first += size;
        }
        sorted[0] = (struct posting){.payload = sorted[0].payload}; /* which is below every key */
        count = nodes;
    }
    fill_node(edit(postings, ROOT), level, sorted, count);
}

void postings_end_bulk_load(struct postings *postings)
{
    struct posting_batch *batch = postings->batch;
    struct error error;
    bool is_complete = postings_complete(postings, postings->back);
    copy_to_batch(postings, ROOT);
    postings->batch = NULL;
    postings_clear(postings);
    if (is_complete && posting_batch_sort(batch) &&
        postings_prepare(postings, batch->postings.count / (BULK_POSTINGS - 1), &error))
        build_tree(postings, batch->postings.items, batch->postings.count);
    else
        postings_mark_incomplete(postings);
    array_free(&batch->postings);
}

void postings_trim(struct postings *postings)
{
    bool *unused = calloc(postings->used, sizeof *unused);
    if (!unused)
        return;
    for (uint32_t i = 0; i < postings->free_count; i++)
        unused[free_nodes(postings)[i]] = true;
    for (size_t side = 0; side < 2; side++)
        region_trim_unused(&postings->nodes.copies[side], sizeof(struct tree_node), unused,
                           postings->used);
    free(unused);
}

size_t postings_bytes(const struct postings *postings)
{
    return 2 * sizeof(struct tree_node) * (postings->used - 1 - postings->free_count);
}

bool postings_has(const struct postings *postings, uint64_t term, uint32_t slot)
{
    struct path path;
    const struct posting *posting = descend(postings, (struct posting){term, slot / 32}, &path);
    return posting && posting->payload >> slot % 32 & 1;
}

struct inspection {
    struct posting last; /* the latest key or bound passed */
    bool was_bound;
    uint32_t nodes;
    uint64_t pairs;
};

static bool inspect(const struct postings *postings, const struct tree_node *node,
                    struct inspection *seen)
{
    seen->nodes++;
    for (uint32_t i = 0; i < node->count; i++) {
        struct posting posting = node->postings[i];
        if (seen->was_bound ? follows(seen->last, posting) : !follows(posting, seen->last))
            return false;
        seen->last = posting;
        seen->was_bound = node->level > 0;
        if (node->level == 0)
            seen->pairs += (uint64_t)__builtin_popcount(posting.payload);
        else if (node_of(postings, posting.payload)->level + 1 != node->level ||
                 !inspect(postings, node_of(postings, posting.payload), seen))
            return false;
    }
    return true;
}

bool postings_check(const struct postings *postings, uint64_t *pairs, struct error *error)
{
    struct inspection seen = {.was_bound = true};
    bool sound = inspect(postings, node_of(postings, ROOT), &seen);
    *pairs = seen.pairs;
    return (sound && seen.nodes + postings->free_count == postings->used) ||
           FAIL(error, ERROR_SYSTEM, "the metadata index is out of order, or has lost a node");
}

bool postings_complete(const struct postings *postings, const struct view *view)
{
    return !((const struct tree_node *)view_get(view, &postings->nodes, ROOT))->incomplete;
}

struct span {
    uint32_t first, end;
};

/* The postings that hold any of the terms, or lead to them. */
static struct span span_of(const struct tree_node *node, struct term_range terms)
{
    uint32_t before =
        terms.first ? rank_of(node, (struct posting){terms.first - 1, UINT32_MAX}) : 0;
    return (struct span){before - (node->level && before),
                         rank_of(node, (struct posting){terms.last, UINT32_MAX})};
}

static double cost_under(const struct postings *postings, const struct view *view, uint32_t number,
                         struct term_range terms)
{
    const struct tree_node *node = view_get(view, &postings->nodes, number);
    struct span span = span_of(node, terms);
    if (span.first >= span.end)
        return 0;
    uint32_t count = span.end - span.first;
    if (node->level == 0 || count > 2)
        return node->level ? (count - 1) * pow(TYPICAL_POSTINGS, node->level - 1) *
                                 (terms.first == terms.last ? TYPICAL_POSTINGS_OF_ONE_TERM
                                                            : TYPICAL_POSTINGS)
                           : count;
    double cost = 0;
    for (uint32_t i = span.first; i < span.end; i++)
        cost += cost_under(postings, view, node->postings[i].payload, terms);
    return cost;
}

static uint32_t count_under(const struct postings *postings, uint32_t number, uint64_t term,
                            uint32_t enough)
{
    const struct tree_node *node = view_get(postings->back, &postings->nodes, number);
    struct span span = span_of(node, (struct term_range){term, term});
    uint32_t count = 0;
    for (uint32_t i = span.first; i < span.end && count < enough; i++)
        count += node->level
                     ? count_under(postings, node->postings[i].payload, term, enough - count)
                     : (uint32_t)__builtin_popcount(node->postings[i].payload);
    return count;
}

uint32_t postings_count(const struct postings *postings, uint64_t term, uint32_t enough)
{
    return count_under(postings, ROOT, term, enough);
}

static const struct posting *first_under(const struct postings *postings, const struct view *view,
                                         uint32_t number, struct term_range terms)
{
    const struct tree_node *node = view_get(view, &postings->nodes, number);
    struct span span = span_of(node, terms);
    for (uint32_t i = span.first; i < span.end; i++) {
        const struct posting *first = &node->postings[i];
        if (node->level > 0)
            first = first_under(postings, view, first->payload, terms);
        if (first)
            return first;
    }
    return NULL;
}

bool postings_has_any(const struct postings *postings, const struct view *view,
                      struct term_range terms)
{
    return first_under(postings, view, ROOT, terms) != NULL;
}

bool postings_first(const struct postings *postings, const struct view *view,
                    struct term_range terms, uint64_t *term, uint32_t *slot)
{
    const struct posting *first = first_under(postings, view, ROOT, terms);
    if (!first)
        return false;
    *term = first->term;
    *slot = 32 * first->block + (uint32_t)__builtin_ctz(first->payload);
    return true;
}

double postings_cost(const struct postings *postings, const struct view *view,
                     struct term_range terms)
{
    return 2 * TYPICAL_POSTINGS + cost_under(postings, view, ROOT, terms);
}

struct fill_job {
    const struct mirror *nodes;
    struct view *view;
    struct term_range terms;
    bool present;
    uint64_t *bits;
};

/* By halves, neighbouring postings do not wait for each other's stores. The CPU is little-endian.
 */
typedef uint32_t __attribute__((may_alias)) half_word;

static size_t fill_under(const struct fill_job *fill_job, uint32_t number, bool wholly)
{
    const struct tree_node *node = view_get(fill_job->view, fill_job->nodes, number);
    struct span span = wholly ? (struct span){0, node->count} : span_of(node, fill_job->terms);
    if (node->level == 0) {
        half_word *bits = (half_word *)fill_job->bits;
        uint32_t fill = fill_job->present ? UINT32_MAX : 0;
        for (uint32_t i = span.first; i < span.end; i++) {
            struct posting posting = node->postings[i];
            bits[posting.block] =
                (bits[posting.block] & ~posting.payload) | (fill & posting.payload);
        }
        return span.first < span.end ? span.end - span.first : 0;
    }
    size_t postings = 0;
    const struct tree_node copy = *node; /* which outlasts a yield */
    view_yield(fill_job->view);
    for (uint32_t i = span.first, fetched = i; i < span.end; i++) {
        for (; fetched < span.end && fetched < i + 4; fetched++)
            prefetch(view_get(fill_job->view, fill_job->nodes, copy.postings[fetched].payload),
                     sizeof copy);
        postings += fill_under(fill_job, copy.postings[i].payload,
                               wholly || (i > span.first && i + 1 < span.end));
    }
    return postings;
}

size_t postings_fill_bitmap(const struct postings *postings, struct view *view,
                            struct term_range terms, bool present, uint64_t *bits)
{
    return fill_under(&(struct fill_job){&postings->nodes, view, terms, present, bits}, ROOT,
                      false);
}
