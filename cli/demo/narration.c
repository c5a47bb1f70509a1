#include "cli/demo/narration.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"

#define QUERY "{\"id\":\"" FEED_FIXTURE "\",\"k\":5,\"include_metadata\":true}"

struct glance {
    struct status status;
    uint64_t consumed;
};

static struct glance look(struct reader *reader)
{
    reader_enter(reader, clock_wall());
    struct glance glance = {reader_status(reader), reader_backlog(reader).passed};
    reader_leave(reader);
    return glance;
}

/* Breaks the line before each result. */
static void print_answer(const struct text *reply)
{
    static const char result[] = "{\"id\":";
    const char *at = reply->bytes, *end = at + reply->length;
    for (const char *next; at < end; at = next) {
        next = memmem(at + 1, (size_t)(end - at - 1), result, strlen(result));
        next = next ? next : end;
        printf("%s%.*s\n", at == reply->bytes ? "  " : "    ", (int)(next - at), at);
    }
}

static bool introduce(struct tour *tour, struct error *error)
{
    struct call call = {.method = "POST", .path = "/v1/search"};
    text_add(&call.body, QUERY);
    api_answer(tour->session, &call);
    if (call.status != 200) {
        call_release(&call);
        return FAIL(error, ERROR_SYSTEM, "the demo's own query got status %u", call.status);
    }
    printf("\nThe five products most like " FEED_FIXTURE " (%s):\n\n"
           "  curl -s %s/v1/search -d '" QUERY "'\n\n",
           products_category(tour->feed.products, 0), tour->url);
    print_answer(&call.reply);
    call_release(&call);
    printf("Paste that line into another terminal; the answer changes as products come and go.\n"
           "Send an event of your own through Kafka, and see it arrive:\n\n"
           "  echo '{\"op\":\"update\",\"id\":\"" FEED_FIXTURE
           "\",\"metadata\":{\"note\":\"hello\"}}'"
           " | kcat -P -b %s -t " DEMO_TOPIC "\n"
           "  curl -s %s/v1/items/" FEED_FIXTURE "\n\n"
           "Open %s/ in a browser to see the products. Ctrl-C stops the demo.\n\n",
           sandbox_brokers(tour->feed.sandbox), tour->url, tour->url);
    return true;
}

static void report(struct tour *tour, struct glance glance)
{
    if (!tour->introduced) {
        printf("Streaming through Kafka: %" PRIu64 " of %" PRIu32 " products\n", glance.consumed,
               tour->feed.stock);
        return;
    }
    struct catalog *catalog = tour->session->api->catalog;
    const struct counter *events = catalog_counters(catalog)->events;
    printf("%" PRIu32 " products live; so far %" PRIu64 " activated, %" PRIu64 " updated, %" PRIu64
           " expired\n",
           glance.status.census.ids[STANDING_ACTIVE], counter_read(&events[OP_ACTIVATE]),
           counter_read(&events[OP_UPDATE]),
           counter_read(&graph_counters(catalog_graph(catalog))->unlinked));
}

bool tour_step(struct tour *tour, struct error *error)
{
    struct glance glance = look(tour->session->reader);
    if (!glance.status.ready)
        return true;
    if (!feed_step(&tour->feed, glance.consumed, error))
        return false;
    if (tour->feed.filled_at && !tour->introduced) {
        report(tour, glance);
        tour->introduced = true;
        if (!introduce(tour, error))
            return false;
    }
    if (clock_due(&tour->next_report, tour->introduced ? 5 * SECOND : SECOND / 2))
        report(tour, glance);
    fflush(stdout);
    return true;
}
