#include "cli/demo/generator.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "base/random.h"
#include "base/timestamp.h"

#define MEAN_LIFETIME (2 * MINUTE)

enum {
    MOST_AHEAD = 800, /* records; well within what the built-in broker keeps of one partition */
    ID_SIZE = 32,
};

static void name_product(char id[ID_SIZE], uint64_t serial)
{
    snprintf(id, ID_SIZE, "product-%" PRIu64, serial);
}

static bool send_event(struct feed *feed, const char *id, struct error *error)
{
    struct record record = {id, feed->event.bytes, strlen(id), feed->event.length};
    bool ok = feed->event.failed ? FAIL_MEMORY(error) : sandbox_send(feed->sandbox, record, error);
    text_clear(&feed->event);
    feed->sent++;
    return ok;
}

static void write_price(struct feed *feed)
{
    text_printf(&feed->event, "\"price\":%" PRIu32 ".99", 9 + random_below(&feed->random, 90));
}

static bool activate_next(struct feed *feed, struct error *error)
{
    uint64_t serial = feed->activated++;
    uint32_t product = (uint32_t)(serial % PRODUCT_COUNT);
    char id[ID_SIZE], expiry[TIMESTAMP_SIZE];
    name_product(id, serial);
    text_printf(&feed->event, "{\"op\":\"activate\",\"id\":\"%s\",\"vector\":[", id);
    for (size_t i = 0; i < PRODUCT_DIM; i++) {
        text_add(&feed->event, i ? "," : "");
        json_write_unsigned(&feed->event, feed->products->pixels[product][i]);
    }
    text_printf(&feed->event, "],\"metadata\":{\"category\":\"%s\",",
                products_category(feed->products, product));
    write_price(feed);
    text_add(&feed->event, "}");
    if (serial > 0) {
        /* The first stock is already part of the way through its life, oldest first. */
        int64_t life = MEAN_LIFETIME;
        if (serial < feed->stock)
            life = life * (int64_t)serial / feed->stock;
        life += 5 * SECOND + random_below(&feed->random, 10000) * MILLISECOND;
        timestamp_format((clock_wall() + life) / MILLISECOND * MILLISECOND, expiry);
        text_printf(&feed->event, ",\"expires_at\":\"%s\"", expiry);
    }
    text_add(&feed->event, "}");
    return send_event(feed, id, error);
}

/* Odd serials get new prices and even ones are withdrawn, so no update finds its product gone. */
static bool change_recent(struct feed *feed, struct error *error)
{
    uint64_t serial = feed->activated - 1 - random_below(&feed->random, feed->stock / 4);
    char id[ID_SIZE];
    name_product(id, serial);
    if (serial % 2) {
        text_printf(&feed->event, "{\"op\":\"update\",\"id\":\"%s\",\"metadata\":{", id);
        write_price(feed);
        text_add(&feed->event, "}}");
    } else if (serial % 8 == 0) {
        text_printf(&feed->event, "{\"op\":\"expire\",\"id\":\"%s\"}", id);
    } else {
        return true;
    }
    return send_event(feed, id, error);
}

bool feed_step(struct feed *feed, uint64_t consumed, struct error *error)
{
    int64_t open_for = feed->filled_at ? clock_steady() - feed->filled_at : 0;
    uint64_t due = feed->stock + (uint64_t)((double)open_for / MEAN_LIFETIME * feed->stock);
    while (feed->activated < due && feed->sent < consumed + MOST_AHEAD)
        if (!activate_next(feed, error) || (feed->filled_at && !change_recent(feed, error)))
            return false;
    if (!feed->filled_at && feed->activated == feed->stock && consumed >= feed->sent)
        feed->filled_at = clock_steady();
    return true;
}

void feed_release(struct feed *feed)
{
    text_free(&feed->event);
}
