/* The HTTP API, apart from sockets: a request goes in, and a status and a body come out. */
#pragma once

#include "base/quota.h"
#include "index/handle.h"

enum route {
    ROUTE_SEARCH,
    ROUTE_BATCH,
    ROUTE_COUNT,
    ROUTE_LIST,
    ROUTE_ITEMS,
    ROUTE_ITEM,
    ROUTE_STATUS,
    ROUTE_REJECTS,
    ROUTE_HEALTH,
    ROUTE_READY,
    ROUTE_METRICS,
    ROUTE_CONSOLE,
    ROUTE_PICTURES,
    ROUTE_STYLE,
    ROUTE_SCRIPT,
    ROUTE_MODULE,
    ROUTE_OPENAPI,
    ROUTE_UNKNOWN,
    ROUTES,
};

struct session;
struct call;
struct requests;

/* Appends to the call's reply, or fails. */
typedef bool handler(struct session *session, struct call *call, struct error *error);

/* What answers in place of an index, for the routes that it has a handler for. */
struct handler_overrides {
    handler *handlers[ROUTES];
    /* Sets the call's model. */
    bool (*choose_model)(struct handler_overrides *overrides, struct call *call,
                         struct model_choice choice, struct error *error);
    /* Wakes every parked call, now and from now on. */
    void (*finish)(struct handler_overrides *overrides);
};

/* What all threads share. Zero it and set `handle` or `overrides`. */
struct api {
    struct index_handle *handle;
    struct shard shard;  /* these two are those of each of the handle's indexes */
    const char *kernels; /* or NULL */
    struct handler_overrides *overrides;
    struct offset_waiter *offset_waiter; /* without one, `after` cannot wait */
    const char *extra_status;            /* further members of the status, as JSON text; or NULL */
    atomic_bool draining;                /* it is no longer ready, but still answers */
    atomic_bool stopping;                /* long requests give up */
    struct counter replies[ROUTES][3];   /* 2xx, 4xx and 5xx */
    struct counter evictions;            /* connections closed for being slow or surplus */
    struct counter cancellations;        /* requests whose client went, or whose time ran out */
    atomic_uint waiting;                 /* calls that are parked or with workers */
    struct histogram query_time;
    struct quota memory; /* of all calls */
};

/* One thread's scratch space. */
struct session {
    struct api *api;
    struct reader *reader;     /* of the call's index, for the length of one api_answer() */
    struct vector_shape shape; /* likewise */
    struct json json;
    ARRAY(const struct item *) excluded;
    scalar_list groups;
    struct text metadata; /* of an item with its rows */
    double sum[MAX_DIM];
};

/* By this header a router or a proxy says whose request it passes on. Its value is any text. */
#define CLIENT_HEADER "Shelflife-Client"

#define REQUEST_ID_HEADER "X-Request-Id"

struct call {
    const char *method, *path;  /* the path as it was sent, still percent-encoded */
    const char *routed_as;      /* the header of shard_protocol.h, or NULL */
    const char *model_argument; /* of ?model=, or NULL */
    const char *encoding;       /* of the body, or NULL */
    uint32_t client;            /* a hash of its address, or of the name that it is given */
    int64_t began_at;           /* by the steady clock */
    const char *request_id;     /* printable ASCII; or NULL */
    struct text body;

    /* The server's, and all zeros where there is none. */
    struct account *account;
    struct budget budget;
    const atomic_bool *is_abandoned; /* by its client */
    void (*wake)(struct call *call);

    /* What the API keeps from one api_answer() to the next. */
    enum route route;
    bool is_long; /* It is expected to wait or to work for more than a moment. */
    void (*park)(struct call *call);
    struct model model;        /* once it is chosen; until then its dim is 0 */
    bool names_model;          /* in the answer */
    struct index *index;       /* which alone fits what was parsed; NULL in a router */
    struct requests *requests; /* the body, once it is parsed */
    void *state;               /* the handler's */
    void (*release_state)(void *state);
    int64_t deadline; /* by the steady clock, from deadline_ms; or 0 */

    /* For the log of slow requests. */
    uint32_t largest_k, rounds; /* A router has rounds in place of methods. */
    unsigned methods;           /* a bit for each enum method */

    unsigned status;
    const char *content_type;
    const char *content_policy; /* the Content-Security-Policy of a page; or NULL */
    const char *allowed;        /* the methods, for a 405 */
    struct text reply;
};

struct session *session_open(struct api *api, struct error *error);
void session_close(struct session *session);

enum call_outcome {
    CALL_ANSWERED,
    /* Call its `park`. Some thread later calls `wake`, and then api_answer() is due again. */
    CALL_PARKED,
    /* Its budget ran out. Refuse it, or call api_answer() again where it may take longer. */
    CALL_OUT_OF_BUDGET,
};

enum call_outcome api_answer(struct session *session, struct call *call);

/* Answers with an error, without looking at the request's body. */
void api_refuse(struct api *api, struct call *call, const struct error *error);

/* For a call that has been answered after that long. No vector, filter or context is logged. */
void log_slow_call(const struct call *call, int64_t time);

/* Whether the path takes a key, if there is one. */
bool api_is_guarded(const char *path);

/* Fails once the server is stopping. */
bool api_is_open(const struct api *api, struct error *error);

static inline bool call_is_abandoned(const struct call *call)
{
    return call->is_abandoned && *call->is_abandoned;
}

/* Announces a step to the call's budget, and fails if it may not begin. */
static inline bool call_expect(struct call *call, double cost, struct error *error)
{
    budget_expect(&call->budget, cost);
    return budget_check(&call->budget, error);
}

/* Frees all but the reply, which is all that an answered call needs. */
void call_release_request(struct call *call);
void call_release(struct call *call);
