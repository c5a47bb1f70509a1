/* Serves the API over HTTP.
 *
 * A few threads each look after many connections, and answer ordinary queries on the spot. Batches,
 * exact scans and very wide searches go to workers, so that they hold up no other connection. */
#pragma once

#include "base/address.h"
#include "http/api.h"

struct server;

struct server_settings {
    struct address listen;
    unsigned threads;         /* 0 for one a core */
    unsigned max_connections; /* 0 for 4096 a thread */
    int64_t idle_timeout, request_timeout;
    const struct string_list *topics; /* borrowed */
};

struct server *server_start(struct server_settings settings, struct catalog *catalog,
                            struct error *error);

/* Accepts NULL. */
void server_stop(struct server *server);

/* With the port that the system picked, if it was left to. */
const struct address *server_address(const struct server *server);

struct api *server_api(struct server *server);
