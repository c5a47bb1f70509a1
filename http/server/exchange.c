#include "http/server/exchange.h"

#include <netinet/in.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "http/server/loop.h"

/* The console loads nothing from elsewhere, and runs nothing that it did not come with. */
#define CONTENT_POLICY \
    "default-src 'self'; img-src data:; frame-ancestors 'none'; form-action 'none'"

enum {
    SMALL_BODY_BYTES = 128 << 10,   /* always taken */
    LARGE_BODIES_BYTES = 512 << 20, /* held at once */
};

/* One request, from its headers to its answer. */
struct exchange {
    struct job job;
    struct server_context *shared;
    struct MHD_Connection *mhd;
    struct call call;
    struct loop *loop;
    struct connection *connection;
    size_t received, reserved; /* the latter in the server context's large_bodies */
    bool over_budget, unauthorized;
    bool keeps_body;      /* only the API reads one, and only with the key */
    atomic_bool answered; /* also hands the call back from another thread */
};

static void answer(struct exchange *exchange)
{
    struct server_context *shared = exchange->shared;
    struct error error;
    struct session *session = pthread_getspecific(shared->sessions);
    if (!session) {
        session = session_open(&shared->api, &error);
        pthread_setspecific(shared->sessions, session);
    }
    if (session)
        api_answer(session, &exchange->call);
    else
        api_refuse(&shared->api, &exchange->call, &error);
}

static void suspend(struct job *job)
{
    MHD_suspend_connection(((struct exchange *)job)->mhd);
}

static void resume(struct exchange *exchange, bool answered)
{
    struct MHD_Connection *mhd = exchange->mhd;
    struct loop *loop = exchange->loop;
    exchange->shared->long_requests--;
    exchange->answered = answered;
    loop_resume(loop, mhd);
}

static void wake(struct call *call)
{
    resume((struct exchange *)((char *)call - offsetof(struct exchange, call)), false);
}

static void answer_on_worker(struct job *job)
{
    struct exchange *exchange = (struct exchange *)job;
    exchange->call.on_event_loop = false;
    answer(exchange);
    if (exchange->call.park)
        exchange->call.park(&exchange->call);
    else
        resume(exchange, true);
}

static enum MHD_Result send_reply(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (!connection_set_state(exchange->connection, CONNECTION_SENDING))
        return MHD_NO;
    struct MHD_Response *response = MHD_create_response_from_buffer(
        call->reply.length, call->reply.bytes, MHD_RESPMEM_MUST_FREE);
    if (!response)
        return MHD_NO;
    call->reply = (struct text){0};
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, call->content_type);
    if (call->allowed)
        MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, call->allowed);
    if (exchange->unauthorized)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    if (strncmp(call->content_type, "text/html", strlen("text/html")) == 0)
        MHD_add_response_header(response, "Content-Security-Policy", CONTENT_POLICY);
    if (exchange->shared->api.draining)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONNECTION, "close");
    enum MHD_Result result = MHD_queue_response(exchange->mhd, call->status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result refuse(struct exchange *exchange, const struct error *error)
{
    api_refuse(&exchange->shared->api, &exchange->call, error);
    return send_reply(exchange);
}

static enum MHD_Result refuse_large_body(struct exchange *exchange)
{
    struct error error;
    error_set(&error, ERROR_TOO_LARGE, "the request body is over the limit of %d MiB",
              MAX_BODY_BYTES >> 20);
    return refuse(exchange, &error);
}

static const char *header(const struct exchange *exchange, const char *name)
{
    return MHD_lookup_connection_value(exchange->mhd, MHD_HEADER_KIND, name);
}

static uint32_t hash_client(const struct exchange *exchange)
{
    const void *address =
        MHD_get_connection_info(exchange->mhd, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    const struct sockaddr_in *four = address;
    const struct sockaddr_in6 *six = address;
    return four->sin_family == AF_INET6 ? hash_bytes(&six->sin6_addr, sizeof six->sin6_addr)
                                        : hash_bytes(&four->sin_addr, sizeof four->sin_addr);
}

/* An answer before the body closes the connection, so only a refusal is given this early. */
static enum MHD_Result take_headers(struct exchange *exchange)
{
    const char *length = header(exchange, MHD_HTTP_HEADER_CONTENT_LENGTH);
    exchange->call.client = hash_client(exchange);
    exchange->call.routed_as = header(exchange, ROUTED_HEADER);
    exchange->unauthorized =
        api_is_guarded(exchange->call.path) &&
        !keyring_admits(exchange->shared->keyring, header(exchange, MHD_HTTP_HEADER_AUTHORIZATION));
    exchange->keeps_body = api_is_guarded(exchange->call.path) && !exchange->unauthorized;
    return length && strtoull(length, NULL, 10) > MAX_BODY_BYTES ? refuse_large_body(exchange)
                                                                 : MHD_YES;
}

static void drop_body(struct exchange *exchange)
{
    text_free(&exchange->call.body);
    exchange->shared->large_bodies -= exchange->reserved;
    exchange->reserved = 0;
}

/* No answer can be sent in mid-upload. A body that will be refused is read to its end and thrown
 * away, so that its sender learns why; at twice the limit the connection is dropped. */
static enum MHD_Result take_body(struct exchange *exchange, const char *bytes, size_t length)
{
    exchange->received += length;
    if (exchange->received > SMALL_BODY_BYTES && !exchange->over_budget && exchange->keeps_body) {
        exchange->reserved += length;
        exchange->over_budget =
            atomic_fetch_add(&exchange->shared->large_bodies, length) + length > LARGE_BODIES_BYTES;
    }
    if (exchange->received <= MAX_BODY_BYTES && !exchange->over_budget && exchange->keeps_body)
        text_append(&exchange->call.body, bytes, length);
    else
        drop_body(exchange);
    return exchange->received <= 2 * (size_t)MAX_BODY_BYTES ? MHD_YES : MHD_NO;
}

static enum MHD_Result offload(struct exchange *exchange)
{
    struct server_context *shared = exchange->shared;
    struct error error = {ERROR_UNAVAILABLE, "the server is stopping"};
    if (++shared->long_requests > shared->max_long_requests) {
        error_set(&error, ERROR_OVERLOADED,
                  "the server is at its limit of %u long requests waiting; try again",
                  shared->max_long_requests);
    } else if (exchange->call.park) {
        suspend(&exchange->job);
        exchange->call.park(&exchange->call);
        return MHD_YES;
    } else if (workers_submit(shared->workers, &exchange->job)) {
        return MHD_YES;
    }
    shared->long_requests--;
    return refuse(exchange, &error);
}

static enum MHD_Result take_end(struct exchange *exchange)
{
    if (exchange->answered)
        return send_reply(exchange);
    if (!connection_set_state(exchange->connection, CONNECTION_WAITING))
        return MHD_NO;
    if (exchange->unauthorized)
        return refuse(
            exchange,
            &(struct error){
                ERROR_UNAUTHORIZED,
                "the key is missing or wrong; send the header Authorization: Bearer KEY"});
    if (exchange->received > MAX_BODY_BYTES)
        return refuse_large_body(exchange);
    if (exchange->over_budget) {
        struct error error;
        error_set(&error, ERROR_OVERLOADED,
                  "the server is at its limit of %d MiB of request bodies; try again",
                  LARGE_BODIES_BYTES >> 20);
        return refuse(exchange, &error);
    }
    if (!exchange->call.began_at)
        exchange->call.began_at = clock_steady();
    exchange->call.on_event_loop = true;
    answer(exchange);
    return exchange->call.offloaded || exchange->call.park ? offload(exchange)
                                                           : send_reply(exchange);
}

static struct connection *connection_of(struct MHD_Connection *mhd)
{
    return MHD_get_connection_info(mhd, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

void *exchange_announce(void *shared, const char *path, struct MHD_Connection *mhd)
{
    (void)shared;
    (void)path;
    connection_set_state(connection_of(mhd), CONNECTION_RECEIVING);
    return NULL;
}

enum MHD_Result exchange_advance(void *shared, struct MHD_Connection *mhd, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **state)
{
    (void)version;
    struct exchange *exchange = *state;
    if (!exchange) {
        *state = exchange = malloc(sizeof *exchange);
        if (!exchange)
            return MHD_NO;
        *exchange = (struct exchange){.job = {suspend, answer_on_worker, NULL},
                                      .shared = shared,
                                      .mhd = mhd,
                                      .loop = loop_current(),
                                      .connection = connection_of(mhd),
                                      .call = {.method = method, .path = path, .wake = wake}};
        exchange->shared->under_way++;
        return take_headers(exchange);
    }
    size_t length = *upload_size;
    *upload_size = 0;
    return length ? take_body(exchange, upload, length) : take_end(exchange);
}

void exchange_end(void *shared, struct MHD_Connection *mhd, void **state,
                  enum MHD_RequestTerminationCode reason)
{
    (void)shared;
    (void)reason;
    connection_set_state(connection_of(mhd), CONNECTION_IDLE);
    struct exchange *exchange = *state;
    if (exchange) {
        drop_body(exchange);
        call_release(&exchange->call);
        exchange->shared->under_way--;
    }
    free(exchange);
    *state = NULL;
}
