/* Runs many transfers on one thread. Private to http/router/.
 *
 * curl_multi_perform() visits every transfer, and polls each one's socket, whenever any has news.
 * This uses libcurl's socket interface, so that only those with news are visited. */
#pragma once

#include <curl/curl.h>
#include <poll.h>

#include "base/array.h"
#include "base/error.h"

struct multiplexer {
    CURLM *multi;
    int waker;                    /* an eventfd */
    ARRAY(struct pollfd) sockets; /* the first is that */
    int64_t due;                  /* when libcurl's timer ends */
};

/* It must stay where it is. Call multiplexer_close() whether or not this succeeds. */
bool multiplexer_open(struct multiplexer *multiplexer, size_t kept_connections,
                      struct error *error);
void multiplexer_close(struct multiplexer *multiplexer);

/* Waits for news, for at most that many milliseconds, and moves on the transfers that have any. */
void multiplexer_run(struct multiplexer *multiplexer, int wait);

/* Ends that wait, or the next. Any thread may call it. */
void multiplexer_wake(const struct multiplexer *multiplexer);
