/* The demo's producer: fills the shop, then keeps it changing.
 *
 * Products come in with a lifetime. Most run it out, some are withdrawn early, and prices move all
 * the while. The first product never leaves, so that the examples keep working. */
#pragma once

#include "cli/demo/products.h"
#include "consumer/mock_broker.h"

#define FEED_FIXTURE "product-0"

/* Zero it and set the first three fields. */
struct feed {
    struct sandbox *sandbox;
    const struct products *products;
    uint32_t stock; /* about how many products to keep active */

    uint64_t sent, activated;
    int64_t filled_at; /* by the steady clock; 0 until the stock has been sent */
    uint64_t random;
    struct text event;
};

/* Sends what is due, without getting far ahead of the `consumed` records. */
bool feed_step(struct feed *feed, uint64_t consumed, struct error *error);

void feed_release(struct feed *feed);
