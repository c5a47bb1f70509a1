/* One HTTP request to a backend, on a libcurl handle that can be used again. Private to
 * http/router/.
 */
#pragma once

#include <curl/curl.h>

#include "http/router/router.h"

enum { BACKEND_URL_SIZE = 300 };

/* Starts zeroed. */
struct transfer {
    CURL *handle;
    struct curl_slist *headers;
    struct text reply;
    struct account *account; /* that the reply is charged to, or NULL */
};

struct destination {
    const char *url, *path;
    const struct text *body; /* empty or NULL for a GET; it must outlast the transfer */
    const char *identity;    /* for ROUTED_HEADER, or NULL */
};

/* As the user gave it, made fit to have a path appended. */
bool backend_url(const char *given, char url[BACKEND_URL_SIZE], struct error *error);

/* Fails only for lack of memory. */
bool transfer_begin(struct transfer *transfer, CURLM *multi, const struct router_settings *settings,
                    struct destination destination);

/* The next that has ended, or NULL. If no answer came, the status is 0, and `why` says why. */
struct transfer *transfer_take_ended(CURLM *multi, unsigned *status, const char **why);

/* Ended or not. */
void transfer_withdraw(struct transfer *transfer, CURLM *multi);
void transfer_release(struct transfer *transfer);
