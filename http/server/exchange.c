#include "http/server/exchange.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <strings.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/memory.h"
#include "http/api/shard_protocol.h"
#include "http/server/cors.h"
#include "http/server/loop.h"

#define EVENT_LOOP_TIME MILLISECOND /* of CPU, for one request */
enum {
    SHRUNK_REPLY_BYTES = 1 << 20, /* past which a reply gives back its spare room */
    TRIM_AFTER_BYTES = 16 << 20,  /* held at once by one request */
};

static const struct error stopping = {ERROR_UNAVAILABLE, "the server is stopping"};
static const struct error abandoned = {
    ERROR_UNAVAILABLE, "the client closed its side of the connection before the answer"};
static const struct error overdue = {ERROR_TIMEOUT,
                                     "the request took longer than http.query_timeout"};
static const struct error past_deadline = {ERROR_TIMEOUT,
                                           "the request took longer than its deadline_ms"};
static const struct error short_of_memory = {ERROR_OUT_OF_MEMORY, "out of memory"};
static const struct error unauthorized = {
    ERROR_UNAUTHORIZED, "the key is missing or wrong; send the header Authorization: Bearer KEY"};
static const struct error crowded = {
    ERROR_OVERLOADED, "the server is at its limit of long requests waiting; try again"};

/* One request, from its headers to its answer. */
struct exchange {
    struct job job;
    struct server_context *shared;
    struct MHD_Connection *mhd;
    struct call call;
    struct loop *loop;
    struct connection *connection;
    struct account account;
    struct worker *worker;            /* NULL on the event loop */
    const struct error *interruption; /* why its budget ran out, unless it is only to move on */
    unsigned checks;                  /* of its budget, in this turn */
    int64_t cpu_at_start;             /* of this turn's long work */
    int64_t latest_cpu, cpu_read_at;
    size_t received;
    char request_id[MAX_REQUEST_ID_BYTES + 1];
    bool unauthorized, lingers;
    bool counts_as_long;  /* in the server context */
    bool keeps_body;      /* only the API reads one, and only with the key */
    atomic_bool answered; /* also hands the call back from another thread */
};

static struct exchange *exchange_of(struct call *call)
{
    return (struct exchange *)((char *)call - offsetof(struct exchange, call));
}

/* Long requests may take half of the connections, so that there is always room for a quick one. */
static bool count_as_long(struct exchange *exchange)
{
    struct server_context *shared = exchange->shared;
    if (exchange->counts_as_long)
        return true;
    exchange->counts_as_long = ++shared->waiting_long <= (shared->max_connections + 1) / 2;
    if (!exchange->counts_as_long)
        shared->waiting_long--;
    return exchange->counts_as_long;
}

/* NULL while somebody waits for the answer. */
static const struct error *why_void(const struct exchange *exchange)
{
    if (call_is_abandoned(&exchange->call))
        return &abandoned;
    int64_t now = clock_steady();
    if (exchange->call.deadline && now >= exchange->call.deadline)
        return &past_deadline;
    if (now - exchange->call.began_at > exchange->shared->query_timeout)
        return &overdue;
    return NULL;
}

static bool is_void(const struct job *job)
{
    return why_void((const struct exchange *)job) != NULL;
}

/* NULL unless the request must end unanswered. */
static const struct error *why_interrupt(struct exchange *exchange)
{
    if (exchange->worker && exchange->shared->api.stopping)
        return &stopping;
    const struct error *cause = why_void(exchange);
    if (cause)
        return cause;
    if (exchange->account.refusal) /* if that was for its overlay, the writer is waiting */
        return &short_of_memory;
    if (exchange->worker && worker_level(exchange->worker) > 0 && !count_as_long(exchange))
        return &crowded;
    return NULL;
}

/* The first check comes before any work, and most requests end before the second. So the thread's
 * clock, which takes a system call, is read only from the second on. A worker's limits are long, so
 * it reads the clock less often. */
static int64_t cpu_used(struct exchange *exchange)
{
    exchange->checks++;
    if (exchange->checks == 1)
        return 0;
    int64_t now = clock_steady();
    if (exchange->checks == 2 || !exchange->worker || now - exchange->cpu_read_at >= MILLISECOND) {
        exchange->cpu_read_at = now;
        exchange->latest_cpu = clock_thread();
    }
    if (exchange->checks == 2)
        exchange->cpu_at_start = exchange->latest_cpu;
    return exchange->latest_cpu - exchange->cpu_at_start;
}

/* The owner of every call's budget. A call begins on the event loop, and moves to the level of
 * workers that suits the time that it is known to need. */
static bool may_go_on(void *owner, double expected_nanoseconds)
{
    struct exchange *exchange = owner;
    exchange->interruption = why_interrupt(exchange);
    if (exchange->interruption)
        return false;
    int64_t used = cpu_used(exchange), expected = (int64_t)(expected_nanoseconds / 1000);
    exchange->job.needs = used + expected;
    if (exchange->worker)
        return worker_may_go_on(exchange->worker, &exchange->job, used);

    /* An estimate can be half of the truth, and all that is done here is lost by a move. */
    return used + 2 * expected < EVENT_LOOP_TIME;
}

static void log_if_slow(const struct exchange *exchange)
{
    int64_t limit = exchange->shared->slow_query, began_at = exchange->call.began_at;
    if (!limit || !began_at)
        return;
    int64_t time = clock_steady() - began_at;
    if (time > limit)
        log_slow_call(&exchange->call, time);
}

/* From here on, a slow reader holds only the bytes that it has yet to be sent. */
static void release_all_but_reply(struct exchange *exchange)
{
    struct text *reply = &exchange->call.reply;
    log_if_slow(exchange);
    call_release_request(&exchange->call);
    if (reply->capacity > SHRUNK_REPLY_BYTES) {
        char *shrunk = realloc(reply->bytes, reply->length + 1);
        if (shrunk)
            *reply = (struct text){shrunk, reply->length, reply->length + 1};
    }
    account_settle(&exchange->account, reply->capacity);
    if (exchange->account.peak > TRIM_AFTER_BYTES && exchange->worker)
        memory_trim();
}

static void answer_with_error(struct exchange *exchange, const struct error *error)
{
    api_refuse(&exchange->shared->api, &exchange->call, error);
    release_all_but_reply(exchange);
}

/* NULL, with the error set, if the thread has none and cannot open one. */
static struct session *session_of_thread(struct server_context *shared, struct error *error)
{
    struct session *session = pthread_getspecific(shared->sessions);
    if (!session) {
        session = session_open(&shared->api, error);
        pthread_setspecific(shared->sessions, session);
    }
    return session;
}

/* One turn of the call. It is CALL_OUT_OF_BUDGET only if it should have another. */
static enum call_outcome answer(struct exchange *exchange, struct worker *worker)
{
    exchange->worker = worker;
    exchange->checks = 0;
    struct error error;
    struct session *session = session_of_thread(exchange->shared, &error);
    if (!session) {
        answer_with_error(exchange, &error);
        return CALL_ANSWERED;
    }
    account_open(&exchange->account);
    enum call_outcome outcome = api_answer(session, &exchange->call);
    account_open(NULL);
    if (outcome == CALL_OUT_OF_BUDGET && exchange->interruption) {
        answer_with_error(exchange, exchange->interruption);
        return CALL_ANSWERED;
    }
    if (outcome == CALL_ANSWERED)
        release_all_but_reply(exchange);
    return outcome;
}

static void suspend(struct job *job)
{
    MHD_suspend_connection(((struct exchange *)job)->mhd);
}

static void resume(struct exchange *exchange, bool answered)
{
    struct MHD_Connection *mhd = exchange->mhd;
    struct loop *loop = exchange->loop;
    exchange->shared->api.waiting--;
    exchange->answered = answered;
    loop_resume(loop, mhd);
}

static void wake(struct call *call)
{
    resume(exchange_of(call), false);
}

static bool answer_on_worker(struct job *job, struct worker *worker)
{
    struct exchange *exchange = (struct exchange *)job;
    enum call_outcome outcome = answer(exchange, worker);
    if (outcome == CALL_OUT_OF_BUDGET)
        return false;
    if (outcome == CALL_PARKED) {
        if (!exchange->call.is_long || count_as_long(exchange)) {
            exchange->call.park(&exchange->call);
            return true;
        }
        answer_with_error(exchange, &crowded);
    }
    resume(exchange, true);
    return true;
}

static void stop_counting(struct exchange *exchange)
{
    if (exchange->counts_as_long)
        exchange->shared->waiting_long--;
    exchange->counts_as_long = false;
}

static enum MHD_Result send_reply(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    stop_counting(exchange);
    if (!connection_set_state(exchange->connection, CONNECTION_SENDING))
        return MHD_NO;
    struct MHD_Response *response = MHD_create_response_from_buffer(
        call->reply.length, call->reply.bytes, MHD_RESPMEM_MUST_FREE);
    if (!response)
        return MHD_NO;
    call->reply = (struct text){0};
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, call->content_type);
    if (call->request_id)
        MHD_add_response_header(response, REQUEST_ID_HEADER, call->request_id);
    if (call->allowed)
        MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, call->allowed);
    cors_add_headers(exchange->shared->cors_origins, exchange->mhd, call->method, response);
    if (call->status == MHD_HTTP_UNAUTHORIZED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    if (call->content_policy)
        MHD_add_response_header(response, "Content-Security-Policy", call->content_policy);
    if (exchange->shared->api.draining)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONNECTION, "close");
    enum MHD_Result result = MHD_queue_response(exchange->mhd, call->status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result refuse(struct exchange *exchange, const struct error *error)
{
    exchange->worker = NULL;
    answer_with_error(exchange, error);
    return send_reply(exchange);
}

static size_t max_body_bytes(const struct exchange *exchange)
{
    return (exchange->call.routed_as ? ROUTED_FACTOR : 1) * (size_t)MAX_BODY_BYTES;
}

static enum MHD_Result refuse_large_body(struct exchange *exchange)
{
    struct error error;
    error_set(&error, ERROR_TOO_LARGE, "the request body is over the limit of %zu MiB",
              max_body_bytes(exchange) >> 20);
    return refuse(exchange, &error);
}

static const char *header(const struct exchange *exchange, const char *name)
{
    return MHD_lookup_connection_value(exchange->mhd, MHD_HEADER_KIND, name);
}

static uint32_t hash_client(const struct exchange *exchange)
{
    const char *name = header(exchange, CLIENT_HEADER);
    if (name)
        return hash_bytes(name, strlen(name));
    const void *address =
        MHD_get_connection_info(exchange->mhd, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    const struct sockaddr_in *four = address;
    const struct sockaddr_in6 *six = address;
    return four->sin_family == AF_INET6 ? hash_bytes(&six->sin6_addr, sizeof six->sin6_addr)
                                        : hash_bytes(&four->sin_addr, sizeof four->sin_addr);
}

/* It goes into headers and the log, so it is cut short and anything unprintable is replaced. */
static void take_request_id(struct exchange *exchange)
{
    const char *given = header(exchange, REQUEST_ID_HEADER);
    if (!given || !*given)
        return;
    for (size_t i = 0; given[i] && i < MAX_REQUEST_ID_BYTES; i++)
        exchange->request_id[i] = given[i] >= ' ' && given[i] <= '~' ? given[i] : '?';
    exchange->call.request_id = exchange->request_id;
}

/* An answer before the body closes the connection, so only a refusal is given this early. */
static enum MHD_Result take_headers(struct exchange *exchange)
{
    const char *length = header(exchange, MHD_HTTP_HEADER_CONTENT_LENGTH);
    exchange->call.client = hash_client(exchange);
    take_request_id(exchange);
    exchange->call.routed_as = header(exchange, ROUTED_HEADER);
    exchange->call.model_argument =
        MHD_lookup_connection_value(exchange->mhd, MHD_GET_ARGUMENT_KIND, "model");
    exchange->unauthorized =
        api_is_guarded(exchange->call.path) &&
        !keyring_admits(exchange->shared->keyring, header(exchange, MHD_HTTP_HEADER_AUTHORIZATION));
    exchange->keeps_body = api_is_guarded(exchange->call.path) && !exchange->unauthorized;
    const char *encoding = header(exchange, MHD_HTTP_HEADER_CONTENT_ENCODING);
    if (encoding && *encoding && strcasecmp(encoding, "identity") != 0)
        exchange->call.encoding = encoding;
    exchange->lingers = length && strtoull(length, NULL, 10) > max_body_bytes(exchange);
    return exchange->lingers ? refuse_large_body(exchange) : MHD_YES;
}

/* No answer can be sent in mid-upload. A body that will be refused is read to its end and thrown
 * away, so that its sender learns why. The limiter sees to it that this ends. */
static enum MHD_Result take_body(struct exchange *exchange, const char *bytes, size_t length)
{
    struct text *body = &exchange->call.body;
    exchange->received += length;
    if (!exchange->keeps_body)
        return MHD_YES;
    account_open(&exchange->account);
    text_append(body, bytes, length);
    if (body->failed || exchange->received > max_body_bytes(exchange)) {
        text_free(body);
        body->failed = true;
        exchange->keeps_body = false;
    }
    account_open(NULL);
    return MHD_YES;
}

/* Parks the call, or gives it to the workers. An eighth of the connections is always left for
 * requests that are answered on the spot. */
static enum MHD_Result leave_event_loop(struct exchange *exchange, enum call_outcome outcome)
{
    struct server_context *shared = exchange->shared;
    struct call *call = &exchange->call;
    unsigned waiting = ++shared->api.waiting;
    bool has_room = waiting <= shared->max_connections - shared->max_connections / 8;
    if (!has_room || (call->is_long && !count_as_long(exchange))) {
        shared->api.waiting--;
        return refuse(exchange, &crowded);
    }
    if (outcome == CALL_PARKED) {
        suspend(&exchange->job);
        call->park(call);
    } else if (!workers_submit(shared->workers, &exchange->job)) {
        shared->api.waiting--;
        return refuse(exchange, &stopping);
    }
    return MHD_YES;
}

static enum MHD_Result take_end(struct exchange *exchange)
{
    if (cors_is_preflight(exchange->shared->cors_origins, exchange->mhd, exchange->call.method)) {
        exchange->call.status = MHD_HTTP_NO_CONTENT;
        exchange->call.content_type = "text/plain";
        return send_reply(exchange);
    }
    if (exchange->answered)
        return send_reply(exchange);
    if (!connection_set_state(exchange->connection, CONNECTION_WAITING))
        return MHD_NO;
    if (exchange->unauthorized)
        return refuse(exchange, &unauthorized);
    if (exchange->received > max_body_bytes(exchange))
        return refuse_large_body(exchange);
    if (!exchange->call.began_at)
        exchange->call.began_at = clock_steady();
    enum call_outcome outcome = answer(exchange, NULL);
    if (outcome == CALL_ANSWERED)
        return send_reply(exchange);
    return leave_event_loop(exchange, outcome);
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

/* Through a proxy, the target may come in absolute form, with a scheme and a host. */
static const char *path_of(const char *target)
{
    if (strncasecmp(target, "http://", 7) != 0 && strncasecmp(target, "https://", 8) != 0)
        return target;
    const char *path = strchr(strchr(target, '/') + 2, '/');
    return path ? path : "/";
}

enum MHD_Result exchange_advance(void *shared, struct MHD_Connection *mhd, const char *path,
                                 const char *method, const char *version, const char *upload,
                                 size_t *upload_size, void **state)
{
    (void)version;
    struct exchange *exchange = *state;
    if (!exchange) {
        exchange = malloc(sizeof *exchange);
        *state = exchange;
        if (!exchange)
            return MHD_NO;
        *exchange =
            (struct exchange){.job = {suspend, answer_on_worker, is_void},
                              .shared = shared,
                              .mhd = mhd,
                              .loop = loop_current(),
                              .connection = connection_of(mhd),
                              .account.quota = &((struct server_context *)shared)->api.memory,
                              .call = {.method = method,
                                       .path = path_of(path),
                                       .account = &exchange->account,
                                       .wake = wake,
                                       .budget = {may_go_on, exchange},
                                       .is_abandoned = connection_abandoned(connection_of(mhd))}};
        exchange->shared->under_way++;
        return take_headers(exchange);
    }
    size_t length = *upload_size;
    *upload_size = 0;
    if (length)
        return take_body(exchange, upload, length);
    return take_end(exchange);
}

void exchange_end(void *shared, struct MHD_Connection *mhd, void **state,
                  enum MHD_RequestTerminationCode reason)
{
    (void)shared;
    (void)reason;
    connection_set_state(connection_of(mhd), CONNECTION_IDLE);
    struct exchange *exchange = *state;
    if (exchange) {
        /* A connection that broke while suspended ends without take_end(), so the call has yet to
         * be taken back from the other thread. */
        (void)atomic_load(&exchange->answered);
        if (call_is_abandoned(&exchange->call) || exchange->interruption == &overdue ||
            exchange->interruption == &past_deadline)
            counter_add(&exchange->shared->api.cancellations, 1);
        if (exchange->lingers)
            watcher_linger(loop_watcher(exchange->loop), mhd);
        stop_counting(exchange);
        call_release(&exchange->call);
        account_settle(&exchange->account, 0);
        exchange->shared->under_way--;
    }
    free(exchange);
    *state = NULL;
}
