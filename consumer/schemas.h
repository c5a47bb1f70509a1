/* Where the consumer gets the schemas of its records: a registry, or files. Private to consumer/.
 */
#pragma once

#include "consumer/consumer.h"
#include "consumer/registry/registry.h"

/* Starts zeroed. Call schemas_close() whether or not opening succeeds. */
struct schemas {
    struct schema_source source;
    struct registry *registry; /* or NULL */
};

/* With NULL for `requests`, it only checks the registry's settings. */
bool schemas_open(struct schemas *schemas, struct consumer_settings settings,
                  struct counter *requests, struct error *error);
void schemas_close(struct schemas *schemas);
