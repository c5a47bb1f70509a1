/* The HTTP API, apart from sockets: a request goes in, and a status and a body come out. */
#pragma once

#include "catalog/reader.h"

enum route {
    ROUTE_SEARCH,
    ROUTE_BATCH,
    ROUTE_ITEM,
    ROUTE_STATUS,
    ROUTE_REJECTS,
    ROUTE_HEALTH,
    ROUTE_READY,
    ROUTE_METRICS,
    ROUTE_UNKNOWN,
    ROUTES,
};

/* What all threads share. Zero it and set `catalog`. */
struct api {
    struct catalog *catalog;
    atomic_bool stopping;              /* long requests give up */
    struct counter replies[ROUTES][3]; /* 2xx, 4xx and 5xx */
    struct counter shown_out;          /* connections closed for being slow or surplus */
    struct histogram query_time;
};

/* One thread's scratch space. */
struct session {
    struct api *api;
    struct reader *reader;
    struct json json;
    float vector[MAX_DIM];
};

struct call {
    const char *method, *path; /* the path as it was sent, still percent-encoded */
    struct text body;
    bool must_be_quick; /* other connections are waiting on this thread */

    /* The answer. If `deferred`, there is none: ask again on a thread that may take its time. */
    bool deferred;
    unsigned status;
    const char *content_type;
    const char *allowed; /* the methods, for a 405 */
    struct text reply;
};

struct session *session_open(struct api *api, struct error *error);
void session_close(struct session *session);

void api_answer(struct session *session, struct call *call);

/* Answers with an error, without looking at the request's body. */
void api_refuse(struct api *api, struct call *call, const struct error *error);

void call_release(struct call *call);
