/* A catalog for tests: events go in as JSON, through the real decoder, under a clock of its own. */
#pragma once

#include "base/clock.h"
#include "base/string_list.h"
#include "catalog/query/reader.h"
#include "events/decode.h"

#define SHOP_OPENS (INT64_C(1800000000) * SECOND)

enum { SHOP_PARTITIONS = 3 };

extern const struct string_list shop_topics;

struct shop {
    struct catalog_settings settings;
    struct catalog *catalog;
    struct reader *reader;
    struct decoder decoder;
    int64_t now;
    int64_t stamp;      /* of the next event; TIME_NEVER for the shop's clock */
    uint32_t partition; /* of the next event */
    struct error error; /* why the last event was rejected */
    struct text scratch, filter_text;
    struct json json;
    struct filter filter;
};

struct shop *shop_open(size_t dim, enum metric metric);
struct shop *shop_open_with(struct graph_settings graph);
void shop_close(struct shop *shop);

/* As a new shop has them: empty, and read to their end. */
void shop_add_partitions(struct shop *shop);

/* Returns a checkpoint in a file. Between its small steps it calls `meanwhile`, unless NULL. */
int shop_save(struct shop *shop, void (*meanwhile)(void *context), void *context);

/* Closes the file. Checks every invariant, if it loads. */
struct shop *shop_load(int file, struct catalog_settings settings, int64_t now,
                       struct error *error);

/* A file in memory, ready to be read. */
int file_of(const char *bytes, size_t length);

/* Return whether the event was accepted. In any JSON here, ' stands for ". */
bool shop_apply(struct shop *shop, struct event event);
bool shop_send(struct shop *shop, const char *json);

/* For items whose id is a number. */
struct event shop_event(enum op op, uint32_t id, const float *vector);
void shop_activate(struct shop *shop, uint32_t id, const float *vector);
void shop_expire(struct shop *shop, uint32_t id);
uint32_t shop_id(const struct item *item);

/* Finishes all upkeep, publishes, and checks every invariant. */
void shop_settle(struct shop *shop);

/* These read the last published snapshot. What they return lasts until the next publish. */
struct results shop_search(struct shop *shop, struct query query);
const struct item *shop_find(struct shop *shop, const char *name);
struct status shop_status(struct shop *shop);

/* It lasts until the next. */
const struct filter *shop_filter(struct shop *shop, const char *json);

/* The item's metadata as JSON with ' for ", or "none" if there is no such item. */
const char *shop_metadata(struct shop *shop, const char *id);

/* The share of the exact answer that the search finds. The search must give the full count. */
double shop_recall(struct shop *shop, struct query query);

void random_vector(uint64_t *random, float *vector, size_t dim);

/* Always the same for a number. It lasts until the next call. */
const float *numbered_vector(uint64_t number, size_t dim);
