#include "http/server/exchange.h"

#include <stdlib.h>

#include "base/clock.h"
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
    struct desk *desk;
    struct MHD_Connection *connection;
    struct call call;
    struct loop *loop;
    struct guest *guest;
    size_t received, reserved; /* the latter in the desk's large_bodies */
    bool crowded_out, unauthorized;
    bool keeps_body;      /* only the API reads one, and only with the key */
    atomic_bool answered; /* also hands the call back from another thread */
};

static void answer(struct exchange *exchange)
{
    struct desk *desk = exchange->desk;
    struct error error;
    struct session *session = pthread_getspecific(desk->sessions);
    if (!session) {
        session = session_open(&desk->api, &error);
        pthread_setspecific(desk->sessions, session);
    }
    if (session)
        api_answer(session, &exchange->call);
    else
        api_refuse(&desk->api, &exchange->call, &error);
}

static void suspend(struct job *job)
{
    MHD_suspend_connection(((struct exchange *)job)->connection);
}

static void resume(struct exchange *exchange, bool answered)
{
    struct MHD_Connection *connection = exchange->connection;
    struct loop *loop = exchange->loop;
    exchange->desk->long_requests--;
    exchange->answered = answered;
    loop_resume(loop, connection);
}

static void wake(struct call *call)
{
    resume((struct exchange *)((char *)call - offsetof(struct exchange, call)), false);
}

static void answer_at_leisure(struct job *job)
{
    struct exchange *exchange = (struct exchange *)job;
    exchange->call.must_be_quick = false;
    answer(exchange);
    if (exchange->call.park)
        exchange->call.park(&exchange->call);
    else
        resume(exchange, true);
}

static enum MHD_Result send_reply(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (!guest_enter(exchange->guest, GUEST_READING))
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
    if (exchange->desk->api.draining)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONNECTION, "close");
    enum MHD_Result result = MHD_queue_response(exchange->connection, call->status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result refuse(struct exchange *exchange, const struct error *error)
{
    api_refuse(&exchange->desk->api, &exchange->call, error);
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
    return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

/* An answer before the body closes the connection, so only a refusal is given this early. */
static enum MHD_Result take_headers(struct exchange *exchange)
{
    const char *length = header(exchange, MHD_HTTP_HEADER_CONTENT_LENGTH);
    exchange->call.routed_as = header(exchange, ROUTED_HEADER);
    exchange->unauthorized =
        api_is_guarded(exchange->call.path) &&
        !keyring_admits(exchange->desk->keyring, header(exchange, MHD_HTTP_HEADER_AUTHORIZATION));
    exchange->keeps_body = api_is_guarded(exchange->call.path) && !exchange->unauthorized;
    return length && strtoull(length, NULL, 10) > MAX_BODY_BYTES ? refuse_large_body(exchange)
                                                                 : MHD_YES;
}

static void drop_body(struct exchange *exchange)
{
    text_free(&exchange->call.body);
    exchange->desk->large_bodies -= exchange->reserved;
    exchange->reserved = 0;
}

/* No answer can be sent in mid-upload. A body that will be refused is read to its end and thrown
 * away, so that its sender learns why; at twice the limit the connection is dropped. */
static enum MHD_Result take_body(struct exchange *exchange, const char *bytes, size_t length)
{
    exchange->received += length;
    if (exchange->received > SMALL_BODY_BYTES && !exchange->crowded_out && exchange->keeps_body) {
        exchange->reserved += length;
        exchange->crowded_out =
            atomic_fetch_add(&exchange->desk->large_bodies, length) + length > LARGE_BODIES_BYTES;
    }
    if (exchange->received <= MAX_BODY_BYTES && !exchange->crowded_out && exchange->keeps_body)
        text_append(&exchange->call.body, bytes, length);
    else
        drop_body(exchange);
    return exchange->received <= 2 * (size_t)MAX_BODY_BYTES ? MHD_YES : MHD_NO;
}

static enum MHD_Result put_off(struct exchange *exchange)
{
    struct desk *desk = exchange->desk;
    struct error error = {ERROR_UNAVAILABLE, "the server is stopping"};
    if (++desk->long_requests > desk->most_long_requests) {
        error_set(&error, ERROR_OVERLOADED,
                  "the server is at its limit of %u long requests waiting; try again",
                  desk->most_long_requests);
    } else if (exchange->call.park) {
        suspend(&exchange->job);
        exchange->call.park(&exchange->call);
        return MHD_YES;
    } else if (workers_submit(desk->workers, &exchange->job)) {
        return MHD_YES;
    }
    desk->long_requests--;
    return refuse(exchange, &error);
}

static enum MHD_Result take_end(struct exchange *exchange)
{
    if (exchange->answered)
        return send_reply(exchange);
    if (!guest_enter(exchange->guest, GUEST_WAITING))
        return MHD_NO;
    if (exchange->unauthorized)
        return refuse(
            exchange,
            &(struct error){
                ERROR_UNAUTHORIZED,
                "the key is missing or wrong; send the header Authorization: Bearer KEY"});
    if (exchange->received > MAX_BODY_BYTES)
        return refuse_large_body(exchange);
    if (exchange->crowded_out) {
        struct error error;
        error_set(&error, ERROR_OVERLOADED,
                  "the server is at its limit of %d MiB of request bodies; try again",
                  LARGE_BODIES_BYTES >> 20);
        return refuse(exchange, &error);
    }
    if (!exchange->call.began_at)
        exchange->call.began_at = clock_steady();
    exchange->call.must_be_quick = true;
    answer(exchange);
    return exchange->call.deferred || exchange->call.park ? put_off(exchange)
                                                          : send_reply(exchange);
}

static struct guest *guest_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

void *exchange_announce(void *desk, const char *path, struct MHD_Connection *connection)
{
    (void)desk;
    (void)path;
    guest_enter(guest_of(connection), GUEST_ASKING);
    return NULL;
}

enum MHD_Result exchange_advance(void *desk, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **state)
{
    (void)version;
    struct exchange *exchange = *state;
    if (!exchange) {
        *state = exchange = malloc(sizeof *exchange);
        if (!exchange)
            return MHD_NO;
        *exchange = (struct exchange){.job = {suspend, answer_at_leisure, NULL},
                                      .desk = desk,
                                      .connection = connection,
                                      .loop = loop_current(),
                                      .guest = guest_of(connection),
                                      .call = {.method = method, .path = path, .wake = wake}};
        exchange->desk->under_way++;
        return take_headers(exchange);
    }
    size_t length = *upload_size;
    *upload_size = 0;
    return length ? take_body(exchange, upload, length) : take_end(exchange);
}

void exchange_end(void *desk, struct MHD_Connection *connection, void **state,
                  enum MHD_RequestTerminationCode reason)
{
    (void)desk;
    (void)reason;
    guest_enter(guest_of(connection), GUEST_IDLE);
    struct exchange *exchange = *state;
    if (exchange) {
        drop_body(exchange);
        call_release(&exchange->call);
        exchange->desk->under_way--;
    }
    free(exchange);
    *state = NULL;
}
