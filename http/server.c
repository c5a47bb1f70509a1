#include "http/server.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "http/after.h"
#include "http/doorman.h"
#include "http/listener.h"
#include "http/loop.h"
#include "http/workers.h"

enum {
    CONNECTIONS_PER_THREAD = 4096,
    SMALL_BODY_BYTES = 128 << 10,   /* always taken */
    LARGE_BODIES_BYTES = 512 << 20, /* held at once */
};

struct server {
    struct api api;
    struct address address;
    pthread_key_t sessions;
    struct doorman *doorman;
    _Atomic size_t large_bodies;
    atomic_uint long_requests;
    unsigned most_long_requests;
    struct workers *workers;
    struct listener *listener;
    unsigned threads, next_loop;
    struct loop *loops[];
};

/* One request, from its headers to its answer. */
struct exchange {
    struct job job;
    struct server *server;
    struct MHD_Connection *connection;
    struct call call;
    struct loop *loop;
    struct guest *guest;
    size_t received, reserved; /* the latter in the server's large_bodies */
    bool crowded_out;
    atomic_bool answered; /* also hands the call back from another thread */
};

static void answer(struct exchange *exchange)
{
    struct server *server = exchange->server;
    struct error error;
    struct session *session = pthread_getspecific(server->sessions);
    if (!session) {
        session = session_open(&server->api, &error);
        pthread_setspecific(server->sessions, session);
    }
    if (session)
        api_answer(session, &exchange->call);
    else
        api_refuse(&server->api, &exchange->call, &error);
}

static void suspend(struct job *job)
{
    MHD_suspend_connection(((struct exchange *)job)->connection);
}

static void resume(struct exchange *exchange, bool answered)
{
    struct MHD_Connection *connection = exchange->connection;
    struct loop *loop = exchange->loop;
    exchange->server->long_requests--;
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
    enum MHD_Result result = MHD_queue_response(exchange->connection, call->status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result refuse(struct exchange *exchange, const struct error *error)
{
    api_refuse(&exchange->server->api, &exchange->call, error);
    return send_reply(exchange);
}

static enum MHD_Result refuse_large_body(struct exchange *exchange)
{
    struct error error;
    error_set(&error, ERROR_TOO_LARGE, "the request body is over the limit of %d MiB",
              MAX_BODY_BYTES >> 20);
    return refuse(exchange, &error);
}

/* An answer before the body closes the connection, so only a refusal is given this early. */
static enum MHD_Result take_headers(struct exchange *exchange)
{
    const char *length = MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND,
                                                     MHD_HTTP_HEADER_CONTENT_LENGTH);
    return length && strtoull(length, NULL, 10) > MAX_BODY_BYTES ? refuse_large_body(exchange)
                                                                 : MHD_YES;
}

static void drop_body(struct exchange *exchange)
{
    text_free(&exchange->call.body);
    exchange->server->large_bodies -= exchange->reserved;
    exchange->reserved = 0;
}

/* No answer can be sent in mid-upload. A body that will be refused is read to its end and thrown
 * away, so that its sender learns why; at twice the limit the connection is dropped. */
static enum MHD_Result take_body(struct exchange *exchange, const char *bytes, size_t length)
{
    exchange->received += length;
    if (exchange->received > SMALL_BODY_BYTES && !exchange->crowded_out) {
        exchange->reserved += length;
        exchange->crowded_out =
            atomic_fetch_add(&exchange->server->large_bodies, length) + length > LARGE_BODIES_BYTES;
    }
    if (exchange->received <= MAX_BODY_BYTES && !exchange->crowded_out)
        text_append(&exchange->call.body, bytes, length);
    else
        drop_body(exchange);
    return exchange->received <= 2 * (size_t)MAX_BODY_BYTES ? MHD_YES : MHD_NO;
}

static enum MHD_Result put_off(struct exchange *exchange)
{
    struct server *server = exchange->server;
    struct error error = {ERROR_UNAVAILABLE, "the server is stopping"};
    if (++server->long_requests > server->most_long_requests) {
        error_set(&error, ERROR_OVERLOADED,
                  "the server is at its limit of %u long requests waiting; try again",
                  server->most_long_requests);
    } else if (exchange->call.park) {
        suspend(&exchange->job);
        exchange->call.park(&exchange->call);
        return MHD_YES;
    } else if (workers_submit(server->workers, &exchange->job)) {
        return MHD_YES;
    }
    server->long_requests--;
    return refuse(exchange, &error);
}

static enum MHD_Result take_end(struct exchange *exchange)
{
    if (exchange->answered)
        return send_reply(exchange);
    if (!guest_enter(exchange->guest, GUEST_WAITING))
        return MHD_NO;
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

static void *on_first_line(void *server, const char *path, struct MHD_Connection *connection)
{
    (void)server;
    (void)path;
    guest_enter(guest_of(connection), GUEST_ASKING);
    return NULL;
}

static enum MHD_Result on_request(void *server, struct MHD_Connection *connection, const char *path,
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
                                      .server = server,
                                      .connection = connection,
                                      .loop = loop_current(),
                                      .guest = guest_of(connection),
                                      .call = {.method = method, .path = path, .wake = wake}};
        return take_headers(exchange);
    }
    size_t length = *upload_size;
    *upload_size = 0;
    return length ? take_body(exchange, upload, length) : take_end(exchange);
}

static void on_completed(void *server, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode reason)
{
    (void)server;
    (void)reason;
    guest_enter(guest_of(connection), GUEST_IDLE);
    struct exchange *exchange = *state;
    if (exchange) {
        drop_body(exchange);
        call_release(&exchange->call);
    }
    free(exchange);
    *state = NULL;
}

/* Decoded by the library, %2F would look like a separator and %00 would end the path. */
static size_t keep_escapes(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context;
    (void)connection;
    return strlen(text);
}

static void on_connection(void *context, int socket, const struct sockaddr *peer, socklen_t size)
{
    struct server *server = context;
    loop_add(server->loops[server->next_loop++ % server->threads], socket, peer, size);
}

static void on_open_or_close(void *context, struct MHD_Connection *connection, void **guest,
                             enum MHD_ConnectionNotificationCode event)
{
    struct doorman *doorman = ((struct server *)context)->doorman;
    if (event == MHD_CONNECTION_NOTIFY_STARTED)
        *guest = doorman_admit(
            doorman,
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
    else
        doorman_forget(doorman, *guest);
}

/* A quarter of the file descriptors is left for Kafka, checkpoints and connections on their way in
 * or out. */
static unsigned most_connections(struct server_settings settings, unsigned threads)
{
    unsigned most =
        settings.max_connections ? settings.max_connections : threads * CONNECTIONS_PER_THREAD;
    struct rlimit files;
    return getrlimit(RLIMIT_NOFILE, &files) == 0 && files.rlim_cur / 4 * 3 < most
               ? (unsigned)files.rlim_cur / 4 * 3
               : most;
}

static void close_session(void *session)
{
    session_close(session);
}

static bool start_threads(struct server *server, struct server_settings settings,
                          struct error *error)
{
    unsigned threads = server->threads, most = most_connections(settings, threads);
    server->most_long_requests = (most + 1) / 2; /* so that there is always room for a quick one */
    server->doorman =
        doorman_start((struct doorman_settings){most, settings.idle_timeout,
                                                settings.request_timeout, &server->api.shown_out},
                      error);
    server->workers = server->doorman ? workers_start(threads, error) : NULL;
    server->api.lookout = server->workers ? lookout_start(server->api.catalog, error) : NULL;
    if (!server->api.lookout)
        return false;
    for (unsigned i = 0; i < threads; i++) {
        struct MHD_Daemon *daemon = MHD_start_daemon(
            MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME, 0, NULL, NULL,
            on_request, server, MHD_OPTION_CONNECTION_LIMIT,
            most + CONNECTIONS_PER_THREAD, /* the doorman's comes first */
            MHD_OPTION_NOTIFY_CONNECTION, on_open_or_close, server, MHD_OPTION_URI_LOG_CALLBACK,
            on_first_line, server, MHD_OPTION_CONNECTION_TIMEOUT,
            (unsigned)(settings.idle_timeout / SECOND), MHD_OPTION_NOTIFY_COMPLETED, on_completed,
            server, MHD_OPTION_UNESCAPE_CALLBACK, keep_escapes, NULL, MHD_OPTION_END);
        if (!daemon)
            return FAIL(error, ERROR_SYSTEM, "cannot start the HTTP threads");
        server->loops[i] = loop_start(daemon, error);
        if (!server->loops[i])
            return false;
    }
    server->listener = listener_start(&server->address, on_connection, server, error);
    return server->listener != NULL;
}

struct server *server_start(struct server_settings settings, struct catalog *catalog,
                            struct error *error)
{
    unsigned threads = settings.threads ? settings.threads : thread_cores();
    struct server *server = memory_zeroed(sizeof *server + threads * sizeof(struct loop *), error);
    if (!server)
        return NULL;
    server->threads = threads;
    server->api.catalog = catalog;
    server->api.topics = settings.topics;
    server->address = settings.listen;
    if (pthread_key_create(&server->sessions, close_session) != 0) {
        (void)FAIL_MEMORY(error);
        free(server);
        return NULL;
    }
    if (start_threads(server, settings, error))
        return server;
    server_stop(server);
    return NULL;
}

void server_stop(struct server *server)
{
    if (!server)
        return;
    server->api.stopping = true;
    listener_stop(server->listener);
    workers_finish(server->workers); /* the library aborts if a connection is still suspended */
    lookout_finish(server->api.lookout);
    for (unsigned i = 0; i < server->threads; i++)
        loop_stop(server->loops[i]);
    lookout_destroy(server->api.lookout);
    workers_destroy(server->workers);
    doorman_stop(server->doorman);
    pthread_key_delete(server->sessions);
    free(server);
}

const struct address *server_address(const struct server *server)
{
    return &server->address;
}

struct api *server_api(struct server *server)
{
    return &server->api;
}
