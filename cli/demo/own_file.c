#include "cli/demo/own_file.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "catalog/query/browse.h"
#include "cli/demo/narration.h"
#include "cli/demo/source.h"
#include "cli/service.h"
#include "cli/wiring.h"
#include "consumer/mock_broker.h"

#define TOPIC "items"
enum { RECORD_OVERHEAD = 100, MAX_EXAMPLE_BYTES = 24 };

struct demo {
    struct service service;
    struct mock_broker *broker;
    struct event_file *file;
    struct file_event next;
};

static struct progress *progress_of(const struct demo *demo)
{
    return catalog_progress(index_catalog(service_index(&demo->service)));
}

/* Once the backlog is closed, this waits for readiness too. Returns false if the demo has failed,
 * or is to stop. */
static bool await_records(struct demo *demo, uint64_t count, struct error *error)
{
    struct meter *meter = event_file_meter(demo->file);
    for (;;) {
        struct observation seen;
        if (!index_observe(service_index(&demo->service), &seen, error))
            return false;
        meter->delivered = seen.backlog.passed;
        meter_show(meter);
        if (!service_wait(&demo->service, MILLISECOND, error) || demo->service.frontend.stop_asked)
            return false;
        if (meter->delivered >= count && (seen.status.ready || progress_of(demo)->is_backlog_open))
            return true;
        if (index_consumer_counters(service_index(&demo->service))->memory_full)
            return FAIL(
                error, ERROR_SYSTEM,
                "the file does not fit in memory; --set index.precision=int8 takes the least");
    }
}

/* The broker forgets what is not read soon. So one portion is read while the next is sent, and no
 * more are under way. */
static bool load(struct demo *demo, struct error *error)
{
    struct meter *meter = event_file_meter(demo->file);
    for (uint64_t earlier = 0; demo->next.record.value;) {
        if (!await_records(demo, earlier, error))
            return false;
        earlier = meter->sent;
        for (size_t bytes = 0; demo->next.record.value && bytes < MOCK_BROKER_SAFE_BYTES / 3;
             meter->sent++) {
            bytes +=
                demo->next.record.key_length + demo->next.record.value_length + RECORD_OVERHEAD;
            if (!mock_broker_send(demo->broker, demo->next.record, error) ||
                !event_file_next(demo->file, &demo->next, error))
                return false;
        }
    }
    bool ok = await_records(demo, meter->sent, error);
    progress_of(demo)->is_backlog_open = false;
    ok = ok && await_records(demo, meter->sent, error);
    meter_finish(meter);
    return ok;
}

/* With a filter on the item's first short string that some other item shares. */
static void write_query(struct reader *reader, const struct item *item, struct text *query)
{
    struct metadata rest = item_metadata(item);
    struct error error;
    text_add(query, "{\"id\":");
    json_write_bytes(query, item->id, item->id_length);
    text_add(query, ",\"k\":5");
    size_t plain = query->length;
    uint32_t matches = 0;
    for (struct pair pair; matches < 2 && (pair = metadata_take(&rest)).key;) {
        if (*pair.value != '"' || strlen(pair.value) > MAX_EXAMPLE_BYTES)
            continue;
        query->length = plain;
        text_add(query, ",\"filter\":");
        size_t start = query->length;
        text_add(query, "{");
        json_write_string(query, pair.key);
        text_printf(query, ":%s}", pair.value);
        struct filter *filter = query->failed ? NULL : filter_parse(query->bytes + start, &error);
        if (filter)
            reader_count(reader, (struct condition){filter}, &matches, &error);
        free(filter);
    }
    query->length = matches < 2 ? plain : query->length;
    text_add(query, "}");
}

static bool introduce(struct demo *demo, struct error *error)
{
    struct reader *reader = index_enter(service_index(&demo->service), error);
    if (!reader)
        return false;
    struct text query = {0};
    struct page page;
    struct item_counts counts = reader_status(reader).counts;
    bool ok = reader_list(reader, (struct condition){0}, &(struct id){0}, 1, &page, error);
    if (ok && page.count)
        write_query(reader, page.items->item, &query);
    index_leave(service_index(&demo->service), reader);
    printf("Serving %" PRIu32 " items of %zu dimensions. Not yet started: %" PRIu32
           "; expired: %" PRIu32 "; left out as bad: %" PRIu64 ".\n",
           counts.ids[ID_ACTIVE], event_file_dim(demo->file), counts.ids[ID_SCHEDULED],
           counts.ids[ID_REMEMBERED], event_file_meter(demo->file)->bad);
    char url[URL_SIZE];
    server_url(demo->service.frontend.server, url);
    if (ok && query.length) {
        printf("\nThe items that are most like one of them:\n\n");
        ok = narration_show_query(server_api(demo->service.frontend.server), url, query.bytes,
                                  query.length, error);
    }
    text_free(&query);
    printf("To send changes:\n\n  shelflife publish FILE --brokers %s --topic " TOPIC "\n\n"
           "Open %s/ in a browser to see the items. Ctrl-C stops the demo.\n",
           mock_broker_brokers(demo->broker), url);
    fflush(stdout);
    return ok;
}

static bool open_file(struct demo *demo, struct settings *settings, struct error *error)
{
    struct event_file_settings reading = for_event_file(settings);
    reading.takes_guesses = true;
    if (!(demo->file = event_file_open(reading, error)) ||
        !event_file_next(demo->file, &demo->next, error))
        return false;
    settings->dim = (int64_t)event_file_dim(demo->file);
    if (!demo->next.record.value)
        return FAIL(error, ERROR_USAGE, "%s has no item that can be served", settings->operand);
    return settings->dim || FAIL(error, ERROR_USAGE, "%s does not begin with a vector; give --dim",
                                 settings->operand);
}

bool demo_own_file(struct settings *settings, struct error *error)
{
    struct demo demo = {.service = {.frontend.hangup_stops = true, .is_backlog_open = true}};
    bool ok = open_file(&demo, settings, error);
    frontend_catch_signals(); /* only now, so that Ctrl-C ends a wait for a pipe */
    ok = ok && (demo.broker = mock_broker_start(TOPIC, 1, error)) &&
         source_use_broker(settings, demo.broker, TOPIC, error) &&
         settings_set(settings, "checkpoint.data_dir", "", error) &&
         service_start(&demo.service, settings, error) && load(&demo, error) &&
         introduce(&demo, error);
    int64_t end = settings->demo_duration ? clock_steady() + settings->demo_duration : TIME_NEVER;
    while (ok && !demo.service.frontend.stop_asked && clock_steady() < end)
        ok = service_wait(&demo.service, 20 * MILLISECOND, error);
    ok |= demo.service.frontend.stop_asked;
    service_stop(&demo.service);
    mock_broker_stop(demo.broker);
    event_file_close(demo.file);
    return ok;
}
