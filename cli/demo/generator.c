#include "cli/demo/generator.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/json/write.h"
#include "base/random.h"
#include "base/timestamp.h"

#define MEAN_LIFETIME (2 * MINUTE)

enum {
    MAX_AHEAD = 800, /* records; well within what the built-in broker keeps of one partition */
    ID_SIZE = 32,
};

static void name_product(char id[ID_SIZE], uint64_t serial)
{
    snprintf(id, ID_SIZE, "product-%" PRIu64, serial);
}

static bool send_event(struct generator *generator, const char *id, struct error *error)
{
    struct record record = {id, generator->event.bytes, strlen(id), generator->event.length};
    bool ok = generator->event.failed ? FAIL_MEMORY(error)
                                      : mock_broker_send(generator->mock_broker, record, error);
    text_clear(&generator->event);
    generator->sent++;
    return ok;
}

static void write_price(struct generator *generator)
{
    text_printf(&generator->event, "\"price\":%" PRIu32 ".99",
                9 + random_below(&generator->random, 90));
}

static bool activate_next(struct generator *generator, struct error *error)
{
    uint64_t serial = generator->activated++;
    uint32_t product = (uint32_t)(serial % PRODUCT_COUNT);
    char id[ID_SIZE], expiry[TIMESTAMP_SIZE];
    name_product(id, serial);
    text_printf(&generator->event, "{\"op\":\"activate\",\"id\":\"%s\",\"vector\":[", id);
    for (size_t i = 0; i < PRODUCT_DIM; i++) {
        text_add(&generator->event, i ? "," : "");
        json_write_unsigned(&generator->event, generator->products->pixels[product][i]);
    }
    text_printf(&generator->event, "],\"metadata\":{\"category\":\"%s\",",
                products_category(generator->products, product));
    write_price(generator);
    text_add(&generator->event, "}");
    if (serial > 0) {
        /* The first stock is already part of the way through its life, oldest first. */
        int64_t life = MEAN_LIFETIME;
        if (serial < generator->stock)
            life = life * (int64_t)serial / generator->stock;
        life += 5 * SECOND + random_below(&generator->random, 10000) * MILLISECOND;
        timestamp_format((clock_wall() + life) / MILLISECOND * MILLISECOND, expiry);
        text_printf(&generator->event, ",\"expires_at\":\"%s\"", expiry);
    }
    text_add(&generator->event, "}");
    return send_event(generator, id, error);
}

/* Odd serials get new prices and even ones are withdrawn, so no update finds its product gone. */
static bool change_recent(struct generator *generator, struct error *error)
{
    uint64_t serial =
        generator->activated - 1 - random_below(&generator->random, generator->stock / 4);
    char id[ID_SIZE];
    name_product(id, serial);
    if (serial % 2) {
        text_printf(&generator->event, "{\"op\":\"update\",\"id\":\"%s\",\"metadata\":{", id);
        write_price(generator);
        text_add(&generator->event, "}}");
    } else if (serial % 8 == 0) {
        text_printf(&generator->event, "{\"op\":\"expire\",\"id\":\"%s\"}", id);
    } else {
        return true;
    }
    return send_event(generator, id, error);
}

bool generator_step(struct generator *generator, uint64_t consumed, struct error *error)
{
    int64_t open_for = generator->filled_at ? clock_steady() - generator->filled_at : 0;
    uint64_t due =
        generator->stock + (uint64_t)((double)open_for / MEAN_LIFETIME * generator->stock);
    while (generator->activated < due && generator->sent < consumed + MAX_AHEAD)
        if (!activate_next(generator, error) ||
            (generator->filled_at && !change_recent(generator, error)))
            return false;
    if (!generator->filled_at && generator->activated == generator->stock &&
        consumed >= generator->sent)
        generator->filled_at = clock_steady();
    return true;
}

void generator_release(struct generator *generator)
{
    text_free(&generator->event);
}
