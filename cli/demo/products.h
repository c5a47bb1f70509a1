/* What the demo sells: Zalando's Fashion-MNIST photos (MIT licence), or generated stand-ins. */
#pragma once

#include <stdint.h>

#include "base/error.h"

enum { PRODUCT_SIDE = 28, PRODUCT_DIM = PRODUCT_SIDE * PRODUCT_SIDE, PRODUCT_COUNT = 70000 };

struct products {
    uint8_t pixels[PRODUCT_COUNT][PRODUCT_DIM];
    uint8_t labels[PRODUCT_COUNT];
};

/* Reads the data set's four .gz files from a folder. */
bool products_load(struct products *products, const char *folder, struct error *error);

void products_generate(struct products *products);

const char *products_category(const struct products *products, uint32_t product);
