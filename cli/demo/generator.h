/* The demo's events: they fill the catalog, and then keep it changing.
 *
 * Products come in with a lifetime. Most run it out, some are withdrawn early, and prices move all
 * the while. The first product never leaves, so that the examples keep working. */
#pragma once

#include "cli/demo/products.h"
#include "consumer/mock_broker.h"

#define PERMANENT_PRODUCT "product-0"

/* Zero it and set the first three fields. */
struct generator {
    struct mock_broker *mock_broker;
    const struct products *products;
    uint32_t stock; /* about how many products to keep active */

    uint64_t sent, activated;
    int64_t filled_at; /* by the steady clock; 0 until the stock has been sent */
    uint64_t random;
    struct text event;
};

/* Sends what is due, without getting far ahead of the `consumed` records. */
bool generator_step(struct generator *generator, uint64_t consumed, struct error *error);

void generator_release(struct generator *generator);
