/* Opens TCP connections without blocking. libcurl looks the names up, remembers them for a minute,
 * and races IPv6 against IPv4. For one thread. Private to http/router/. */
#pragma once

#include <curl/curl.h>
#include <stdint.h>

#include "http/router/url.h"

struct connector {
    CURLM *multi;
    int epoll;   /* readable when a socket has news */
    int64_t due; /* when libcurl's timer ends */
};

/* It must stay where it is. Call connector_close() whether or not this succeeds. */
bool connector_open(struct connector *connector, struct error *error);
void connector_close(struct connector *connector);

/* Returns NULL for lack of memory. */
CURL *connector_begin(struct connector *connector, const struct url *url, void *owner);

/* For a handle that connector_take_ended() has not yet ended. */
void connector_cancel(struct connector *connector, CURL *handle);

/* To be called when `epoll` is readable or `due` has come. */
void connector_run(struct connector *connector);

/* The owner of the next that has ended, or NULL. The socket is then the caller's, and does not
 * block. If it is -1, `why` says why. */
void *connector_take_ended(struct connector *connector, int *socket, const char **why);
