#include "tests/unit/fixture.h"

#include <sys/mman.h>
#include <unistd.h>

#include "base/json/number.h"
#include "base/memory.h"
#include "base/random.h"
#include "catalog/checkpoint/format.h"
#include "catalog/checkpoint/load.h"
#include "catalog/checkpoint/save.h"
#include "tests/unit/testing.h"

const struct string_list shop_topics = {(char *[]){(char[]){"ads"}}, 1};

static struct shop *shop_around(struct catalog *catalog, struct catalog_settings settings,
                                int64_t now)
{
    struct error error;
    struct shop *shop = memory_zeroed(sizeof *shop, &error);
    assert_ok(shop);
    shop->settings = settings;
    shop->catalog = catalog;
    shop->reader = reader_open(catalog, &error);
    assert_ok(shop->reader);
    shop->decoder.shape = catalog_shape(catalog);
    shop->now = now;
    shop->stamp = TIME_NEVER;
    return shop;
}

void shop_add_partitions(struct shop *shop)
{
    struct error error;
    struct progress *progress = catalog_progress(shop->catalog);
    for (uint32_t i = 0, index; i < SHOP_PARTITIONS; i++) {
        assert_ok(progress_add(progress, "ads", (int32_t)i, &index, &error));
        progress_exhaust(progress, index, 0);
    }
    progress_complete(progress);
}

struct shop *shop_open_with(struct graph_settings graph)
{
    struct error error;
    struct catalog_settings settings = {
        .graph = graph, .ordering_window = DAY, .target_recall = 0.95};
    struct catalog *catalog = catalog_create(settings, &error);
    assert_ok(catalog);
    struct shop *shop = shop_around(catalog, settings, SHOP_OPENS);
    shop_add_partitions(shop);
    return shop;
}

int file_of(const char *bytes, size_t length)
{
    int file = memfd_create("test", 0);
    assert_int_equal(pwrite(file, bytes, length, 0), length);
    return file;
}

int shop_save(struct shop *shop, void (*meanwhile)(void *context), void *context)
{
    struct error error;
    struct block_writer writer;
    struct text text = {0};
    int file = file_of("", 0);
    assert_ok(save_begin(shop->catalog, &shop_topics, shop->now, &error) &&
              blocks_begin(&writer, file, FORMAT_MAGIC, FORMAT_VERSION, &error));
    for (bool done = false; !done; text_clear(&text)) {
        if (meanwhile)
            meanwhile(context);
        assert_ok(save_more(shop->catalog, &text, meanwhile ? 2500 : 200, &done, &error) &&
                  blocks_write(&writer, text.bytes, text.length, &error));
    }
    assert_ok(blocks_end(&writer, &error));
    save_end(shop->catalog);
    text_free(&text);
    lseek(file, 0, SEEK_SET);
    return file;
}

struct shop *shop_load(int file, struct catalog_settings settings, int64_t now, struct error *error)
{
    struct checkpoint_facts facts = {0};
    struct catalog *catalog =
        catalog_load(file, (struct load_settings){settings, &shop_topics, now}, &facts, error);
    close(file);
    string_list_free(&facts.topics);
    if (!catalog)
        return NULL;
    require(catalog_check(catalog, error), "%s", error->message);
    progress_complete(catalog_progress(catalog));
    return shop_around(catalog, settings, now);
}

struct shop *shop_open(size_t dim, enum metric metric)
{
    return shop_open_with((struct graph_settings){.dim = dim, .metric = metric, .kernels = "auto"});
}

void shop_close(struct shop *shop)
{
    reader_close(shop->reader);
    catalog_destroy(shop->catalog);
    decoder_release(&shop->decoder);
    text_free(&shop->scratch);
    text_free(&shop->filter_text);
    json_free(&shop->json);
    filter_release(&shop->filter);
    free(shop);
}

bool shop_apply(struct shop *shop, struct event event)
{
    event.timestamp = shop->stamp == TIME_NEVER ? shop->now : shop->stamp;
    event.source = shop->partition;
    bool accepted = catalog_apply(shop->catalog, &event, shop->now, &shop->error);
    struct progress *progress = catalog_progress(shop->catalog);
    progress_advance(progress, shop->partition, progress_get(progress, shop->partition)->offset + 1,
                     event.timestamp);
    return accepted;
}

static void swap_quotes(struct text *text, char from, char to)
{
    for (size_t i = 0; i < text->length; i++)
        if (text->bytes[i] == from)
            text->bytes[i] = to;
}

bool shop_send(struct shop *shop, const char *json)
{
    text_clear(&shop->scratch);
    text_add(&shop->scratch, json);
    swap_quotes(&shop->scratch, '\'', '"');
    struct record record = {.value = shop->scratch.bytes, .value_length = shop->scratch.length};
    struct event event;
    return decode_event(&shop->decoder, record, &event, &shop->error) && shop_apply(shop, event);
}

const struct filter *shop_filter(struct shop *shop, const char *json)
{
    struct error error;
    struct text *text = &shop->filter_text;
    text_clear(text);
    text_add(text, json);
    swap_quotes(text, '\'', '"');
    assert_ok(json_parse(&shop->json, text->bytes, text->length, &error) &&
              filter_from_json(&shop->filter, shop->json.root, &error));
    return &shop->filter;
}

struct event shop_event(enum op op, uint32_t id, const float *vector)
{
    struct event event = {
        .op = op, .vector = vector, .starts_at = TIME_ALWAYS, .expires_at = TIME_NEVER};
    event.id.length = number_format_unsigned(id, event.id.bytes);
    return event;
}

void shop_activate(struct shop *shop, uint32_t id, const float *vector)
{
    require(shop_apply(shop, shop_event(OP_ACTIVATE, id, vector)), "%s", shop->error.message);
}

void shop_expire(struct shop *shop, uint32_t id)
{
    require(shop_apply(shop, shop_event(OP_EXPIRE, id, NULL)), "%s", shop->error.message);
}

uint32_t shop_id(const struct item *item)
{
    int64_t id = -1;
    number_integer(item->id, item->id_length, &id);
    return (uint32_t)id;
}

void shop_settle(struct shop *shop)
{
    struct error error;
    catalog_maintain(shop->catalog, shop->now, HOUR);
    catalog_publish(shop->catalog);
    assert_ok(catalog_check(shop->catalog, &error));
}

struct results shop_search(struct shop *shop, struct query query)
{
    struct error error;
    struct results results;
    reader_enter(shop->reader, shop->now);
    assert_ok(reader_search(shop->reader, &query, &results, &error));
    reader_leave(shop->reader);
    return results;
}

const struct item *shop_find(struct shop *shop, const char *name)
{
    struct error error;
    struct id id;
    assert_ok(id_from_bytes(&id, name, strlen(name), &error));
    reader_enter(shop->reader, shop->now);
    const struct item *item = reader_find(shop->reader, &id);
    reader_leave(shop->reader);
    return item;
}

struct status shop_status(struct shop *shop)
{
    reader_enter(shop->reader, shop->now);
    struct status status = reader_status(shop->reader);
    reader_leave(shop->reader);
    return status;
}

const char *shop_metadata(struct shop *shop, const char *id)
{
    const struct item *item = shop_find(shop, id);
    if (!item)
        return "none";
    text_clear(&shop->scratch);
    metadata_write_json(&shop->scratch, item_metadata(item));
    text_append(&shop->scratch, "", 1);
    swap_quotes(&shop->scratch, '"', '\'');
    return shop->scratch.bytes;
}

double shop_recall(struct shop *shop, struct query query)
{
    struct query scan = query;
    scan.exact = true;
    struct results exact = shop_search(shop, scan);
    if (exact.count == 0)
        return shop_search(shop, query).count == 0;
    double worst = exact.list[exact.count - 1].score;
    struct results found = shop_search(shop, query);
    assert_int_equal(found.count, exact.count);
    uint32_t good = 0;
    for (uint32_t i = 0; i < found.count; i++)
        good += found.list[i].score >= worst;
    return (double)good / exact.count;
}

void random_vector(uint64_t *random, float *vector, size_t dim)
{
    for (size_t i = 0; i < dim; i++)
        vector[i] = random_signed(random);
}

const float *numbered_vector(uint64_t number, size_t dim)
{
    static float vector[MAX_DIM];
    random_vector(&number, vector, dim);
    return vector;
}
