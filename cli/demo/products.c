#include "cli/demo/products.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <zlib.h>

#include "base/bounds.h"
#include "base/random.h"

enum { TRAINING_COUNT = 60000, IMAGES_HEADER = 16, LABELS_HEADER = 8, STYLES = 8 };

static const char *const categories[] = {"t-shirt", "trouser", "pullover", "dress", "coat",
                                         "sandal",  "shirt",   "sneaker",  "bag",   "ankle boot"};

static bool read_file(const char *folder, const char *part, const char *kind, long header,
                      void *out, unsigned size, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s-%s-ubyte.gz", folder, part, kind);
    gzFile file = gzopen(path, "rbe");
    if (!file)
        return FAIL(error, ERROR_SYSTEM, "%s: %s", path, strerror(errno));
    bool whole = gzseek(file, header, SEEK_SET) == header && gzread(file, out, size) == (int)size;
    gzclose(file);
    return whole || FAIL(error, ERROR_SYSTEM, "%s is damaged or too short", path);
}

static bool read_part(struct products *products, const char *folder, const char *part,
                      unsigned first, unsigned count, struct error *error)
{
    return read_file(folder, part, "images-idx3", IMAGES_HEADER, products->pixels + first,
                     count * PRODUCT_DIM, error) &&
           read_file(folder, part, "labels-idx1", LABELS_HEADER, products->labels + first, count,
                     error);
}

bool products_load(struct products *products, const char *folder, struct error *error)
{
    return read_part(products, folder, "train", 0, TRAINING_COUNT, error) &&
           read_part(products, folder, "t10k", TRAINING_COUNT, PRODUCT_COUNT - TRAINING_COUNT,
                     error);
}

/* Each product is its category's pattern plus its own mix of a few shared styles. */
void products_generate(struct products *products)
{
    float patterns[COUNT_OF(categories) + STYLES][PRODUCT_DIM];
    uint64_t random = 1;
    for (size_t p = 0; p < COUNT_OF(patterns); p++)
        for (size_t i = 0; i < PRODUCT_DIM; i++)
            patterns[p][i] = random_signed(&random);

    for (size_t product = 0; product < PRODUCT_COUNT; product++) {
        uint32_t label = random_below(&random, COUNT_OF(categories));
        float mix[PRODUCT_DIM];
        for (size_t i = 0; i < PRODUCT_DIM; i++)
            mix[i] = 128 + 30 * patterns[STYLES + label][i];
        for (size_t style = 0; style < STYLES; style++) {
            float weight = 12 * random_signed(&random);
            for (size_t i = 0; i < PRODUCT_DIM; i++)
                mix[i] += weight * patterns[style][i];
        }
        for (size_t i = 0; i < PRODUCT_DIM; i++)
            products->pixels[product][i] = (uint8_t)mix[i];
        products->labels[product] = (uint8_t)label;
    }
}

const char *products_category(const struct products *products, uint32_t product)
{
    return categories[products->labels[product] % COUNT_OF(categories)];
}
