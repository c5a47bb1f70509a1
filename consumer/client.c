#include "consumer/client.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <syslog.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"
#include "consumer/oauth.h"
#include "consumer/schemas.h"

#define REPEAT_AFTER (5 * MINUTE)

enum { SMALL_BATCH_BYTES = 16384 }; /* as in Java's producer */

struct property {
    const char *name, *value;
};

static const struct property defaults[] = {
    {"client.id", "shelflife"},
    /* A broker answers a fetch as soon as it has a record, so this sets the rate of idle fetches.
     * It is also how long a partition that is resumed waits for the next fetch. */
    {"fetch.wait.max.ms", "250"},
    /* A whole answer is decompressed at once, whatever the limit on the queue. A batch that is
     * larger than this still arrives. */
    {"fetch.max.bytes", "1048576"},
    {"reconnect.backoff.max.ms", "1000"},
    {"socket.keepalive.enable", "true"},
    {"socket.nagle.disable", "true"},
    {0},
};

/* Readiness and the promise never to skip a record in silence depend on these. */
static const struct property fixed[] = {
    {"enable.partition.eof", "true"},
    {"auto.offset.reset", "error"},
    {"enable.auto.commit", "false"},
    {"enable.auto.offset.store", "false"},
    {0},
};

static const struct property publisher_defaults[] = {
    {"enable.idempotence", "true"}, /* so that a retry does not reorder an id's events */
    {"message.timeout.ms", "60000"},
    {"message.max.bytes", "1049600"}, /* the largest event, with its key */

    {"queue.buffering.max.kbytes", "65536"},
    {"partitioner", "murmur2_random"}, /* which is Java's, so an id's partition is the same */
    {0},
};

/* librdkafka refuses a fetch.max.bytes below message.max.bytes, which only a sender needs. */
static const struct property for_readers[] = {
    {"message.max.bytes", "65536"},
    {0},
};

static const struct property by_role[][5] = {
    [CLIENT_CONSUMER] = {{0}},
    /* Rows and expiries are small, so a quarter of the usual queue keeps the writer busy. */
    [CLIENT_URGENT] = {{"queued.max.messages.kbytes", "16384"}},
    /* It fetches single records, from the leader, and its questions wait behind those fetches. */
    [CLIENT_MONITOR] = {{"max.partition.fetch.bytes", "16384"},
                        {"fetch.wait.max.ms", "10"},
                        {"queued.min.messages", "1"},
                        {"client.rack", ""}},
    [CLIENT_ONE_BROKER] = {{"group.id", ""}, {"log_level", "0"}},
    [CLIENT_SMALL_TOPIC] = {{"fetch.wait.max.ms", "10"}, {"client.rack", ""}},
    /* An event may be rejected for its size, and must fit all the same. */
    [CLIENT_DEAD_LETTERS] = {{"message.max.bytes", "33554432"},
                             {"queue.buffering.max.kbytes", "65536"},
                             {"partitioner", "murmur2_random"}},
    [CLIENT_PUBLISHER] = {{0}},
};

static void on_log(const rd_kafka_t *kafka, int level, const char *facility, const char *message)
{
    /* A failed connection also arrives as an error, which is where it is reported. A producer is
     * given the consumer's properties, and would list those that it has no use for. It also
     * complains of a broker that has just started, and tries again. */
    bool expected =
        strcmp(facility, "FAIL") == 0 ||
        (strcmp(facility, "GETPID") == 0 && strstr(message, "load in progress")) ||
        (strcmp(facility, "CONFWARN") == 0 && rd_kafka_type(kafka) == RD_KAFKA_PRODUCER);
    if (level == LOG_DEBUG) /* it only comes if the property `debug` asks for it */
        log_always(LOG_LEVEL_INFO, "librdkafka: %s", message);
    else if (expected || level > LOG_WARNING)
        log_debug("librdkafka: %s", message);
    else
        log_warn("librdkafka: %s", message);
}

void client_route_log(rd_kafka_conf_t *conf)
{
    rd_kafka_conf_set_log_cb(conf, on_log);
}

/* NULL for lack of memory. */
static char *property_of(const struct client *client, const char *name)
{
    const rd_kafka_conf_t *conf = rd_kafka_conf(client->kafka);
    size_t size = 0;
    rd_kafka_conf_get(conf, name, NULL, &size);
    char *value = calloc(size + 1, 1);
    if (value && size)
        rd_kafka_conf_get(conf, name, value, &size);
    return value;
}

/* A broker's thread looks at the queue again whenever it is woken. The one call that wakes them
 * all, with no request and no loss of what is queued, sets the credentials: here, to what they are.
 */
void client_wake_brokers(struct client *client)
{
    const int has_queue_backoff = 0x02020000;
    if (rd_kafka_version() >= has_queue_backoff)
        return;
    char *user = property_of(client, "sasl.username"),
         *password = property_of(client, "sasl.password");
    if (user && password)
        rd_kafka_error_destroy(rd_kafka_sasl_set_credentials(client->kafka, user, password));
    free(user);
    free(password);
}

void client_keep_fetching(struct client *client)
{
    if (client->record_at <= client->woken_at)
        return;
    client->woken_at = client->record_at;
    client_wake_brokers(client);
}

void client_report_trouble(struct client *client, const char *cause)
{
    int64_t now = clock_steady(), quiet_until = client->quiet_until;
    if (now >= quiet_until &&
        atomic_compare_exchange_strong(&client->quiet_until, &quiet_until, now + REPEAT_AFTER))
        log_warn("cannot reach Kafka at %s (%s); retrying", client->brokers, cause);
    else
        log_debug("Kafka: %s", cause);
}

void client_report_recovery(struct client *client)
{
    log_info("connected to Kafka at %s", client->brokers);
    client->quiet_until = 0;
}

static void report_refusal(struct client *client, const char *reason)
{
    const int scram_fixed = 0x020601ff;
    client->quiet_until = clock_steady() + REPEAT_AFTER;
    if (clock_due(&client->next_refusal_log, MINUTE))
        log_error("Kafka refused the credentials (%s)%s; retrying", reason,
                  client->uses_scram && rd_kafka_version() < scram_fixed
                      ? ". With Kafka 4, SCRAM fails like this even when they are right, unless "
                        "librdkafka is 2.6.1 or later"
                      : "");
}

static void on_error(rd_kafka_t *kafka, int code, const char *reason, void *context)
{
    (void)kafka;
    struct client *client = context;
    bool reports = client->role == CLIENT_CONSUMER || client->role == CLIENT_PUBLISHER ||
                   client->role == CLIENT_SMALL_TOPIC;
    /* That all brokers are down follows the error that names the cause. */
    if (!reports || code == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN)
        log_debug("Kafka: %s", reason);
    else if (code == RD_KAFKA_RESP_ERR__AUTHENTICATION)
        report_refusal(client, reason);
    else
        client_report_trouble(client, reason);
}

static bool set(rd_kafka_conf_t *conf, struct property property, struct error *error)
{
    char reason[256];
    return rd_kafka_conf_set(conf, property.name, property.value, reason, sizeof reason) ==
               RD_KAFKA_CONF_OK ||
           FAIL(error, ERROR_USAGE, "librdkafka property %s: %s", property.name, reason);
}

static bool set_all(rd_kafka_conf_t *conf, const struct property *properties, struct error *error)
{
    for (; properties->name; properties++)
        if (!set(conf, *properties, error))
            return false;
    return true;
}

static bool sends(enum client_role role)
{
    return role == CLIENT_DEAD_LETTERS || role == CLIENT_PUBLISHER;
}

static bool feeds_catalog(enum client_role role)
{
    return role == CLIENT_CONSUMER || role == CLIENT_URGENT;
}

static bool begins_with(const rd_kafka_conf_t *conf, const char *name, const char *start)
{
    char value[64] = "";
    rd_kafka_conf_get(conf, name, value, &(size_t){sizeof value});
    return strncasecmp(value, start, strlen(start)) == 0;
}

static bool has_oidc(void)
{
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    bool has = set(conf, (struct property){"sasl.oauthbearer.method", "oidc"}, &(struct error){0});
    rd_kafka_conf_destroy(conf);
    return has;
}

/* librdkafka's own words for a missing OIDC give no remedy. */
static bool set_given(rd_kafka_conf_t *conf, struct property property, struct error *error)
{
    if (set(conf, property, error))
        return true;
    if (strstr(error->message, "OIDC") && !has_oidc())
        error_set(error, ERROR_USAGE,
                  "librdkafka property %s: this librdkafka was built without OIDC; give "
                  "kafka.oauth_token_file, and kafka.oauth_extensions for any extensions",
                  property.name);
    return false;
}

/* Without a source of tokens, librdkafka would wait for one in silence. */
static bool check_oauth(const rd_kafka_conf_t *conf, struct consumer_settings settings,
                        struct error *error)
{
    bool uses_oauth = begins_with(conf, "sasl.mechanisms", "OAUTHBEARER") &&
                      begins_with(conf, "security.protocol", "sasl");
    bool has_own_source = begins_with(conf, "sasl.oauthbearer.method", "oidc") ||
                          begins_with(conf, "enable.sasl.oauthbearer.unsecure.jwt", "true");
    if (settings.oauth.extensions->count && !*settings.oauth.token_file)
        return FAIL(error, ERROR_USAGE, "kafka.oauth_extensions goes with kafka.oauth_token_file");
    if (*settings.oauth.token_file)
        return (uses_oauth && !has_own_source) ||
               FAIL(error, ERROR_USAGE,
                    "kafka.oauth_token_file goes with sasl.mechanism=OAUTHBEARER, a "
                    "security.protocol of SASL_SSL or SASL_PLAINTEXT, and no other source of "
                    "tokens");
    return !uses_oauth || has_own_source ||
           FAIL(error, ERROR_USAGE,
                "sasl.mechanism=OAUTHBEARER needs a token; give kafka.oauth_token_file%s",
                has_oidc() ? ", or sasl.oauthbearer.method=oidc" : "");
}

static bool configure(rd_kafka_conf_t *conf, struct consumer_settings settings,
                      enum client_role role, struct error *error)
{
    const struct string_list *names = settings.property_names;
    char batch[24];
    snprintf(batch, sizeof batch, "%" PRId64,
             settings.batch_bytes ? settings.batch_bytes : SMALL_BATCH_BYTES);
    bool ok = set(conf, (struct property){"bootstrap.servers", settings.brokers}, error) &&
              (!sends(role) || set(conf, (struct property){"batch.size", batch}, error)) &&
              set(conf, (struct property){"group.id", settings.group}, error) &&
              set_all(conf, defaults, error) &&
              (role != CLIENT_PUBLISHER || set_all(conf, publisher_defaults, error));
    /* Once its queue is full, librdkafka rests for a second, which caps a catch-up at one queue a
     * second. Before version 2.2 this has no effect, and client_keep_fetching() stands in. */
    if (feeds_catalog(role))
        rd_kafka_conf_set(conf, "fetch.queue.backoff.ms", "50", (char[200]){0}, 200);
    for (size_t i = 0; ok && i < names->count; i++)
        ok = set_given(conf, (struct property){names->items[i], settings.property_values->items[i]},
                       error);
    for (const struct property *own = fixed; own->name && role == CLIENT_CONSUMER; own++) {
        size_t given = string_list_find(names, own->name);
        if (given < names->count && strcmp(settings.property_values->items[given], own->value) != 0)
            log_warn("ignoring the property %s: it is always %s", own->name, own->value);
    }
    return ok &&
           (role != CLIENT_ONE_BROKER ||
            set(conf, (struct property){"bootstrap.servers", settings.brokers}, error)) &&
           check_oauth(conf, settings, error) && set_all(conf, fixed, error) &&
           (sends(role) || set_all(conf, for_readers, error)) &&
           set_all(conf, by_role[role], error);
}

/* Takes `conf`. Some properties are only checked here, against each other or the file system. */
static rd_kafka_t *create(rd_kafka_conf_t *conf, rd_kafka_type_t type, bool configured,
                          struct error *error)
{
    char reason[300];
    client_route_log(conf);
    rd_kafka_t *kafka = configured ? rd_kafka_new(type, conf, reason, sizeof reason) : NULL;
    if (kafka)
        return kafka;
    if (configured)
        error_set(error, ERROR_USAGE, "librdkafka: %s", reason);
    rd_kafka_conf_destroy(conf);
    return NULL;
}

bool consumer_check(struct consumer_settings settings, struct error *error)
{
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    bool configured = configure(conf, settings, CLIENT_CONSUMER, error) &&
                      set(conf, (struct property){"bootstrap.servers", NULL}, error);
    rd_kafka_t *kafka = create(conf, RD_KAFKA_CONSUMER, configured, error);
    if (!kafka)
        return false;
    bool ok = !*settings.oauth.token_file || oauth_load_token(kafka, settings.oauth, error);
    rd_kafka_destroy(kafka);
    struct schemas schemas = {0};
    ok = ok && schemas_open(&schemas, settings, NULL, error);
    schemas_close(&schemas);
    return ok;
}

static int on_connect(int socket, const struct sockaddr *address, int size, const char *name,
                      void *client)
{
    return connections_connect(&((struct client *)client)->connections, socket, address,
                               (socklen_t)size, name);
}

static int on_close(int socket, void *client)
{
    return connections_close(&((struct client *)client)->connections, socket);
}

/* librdkafka reports a failure as an error, and asks again in ten seconds. */
static void on_token_wanted(rd_kafka_t *kafka, const char *config, void *client)
{
    (void)config;
    struct error error;
    if (!oauth_load_token(kafka, ((struct client *)client)->oauth, &error))
        rd_kafka_oauthbearer_set_token_failure(kafka, error.message);
}

static void set_callbacks(rd_kafka_conf_t *conf, struct client *client)
{
    rd_kafka_conf_set_opaque(conf, client);
    rd_kafka_conf_set_error_cb(conf, on_error);
    rd_kafka_conf_set_connect_cb(conf, on_connect);
    rd_kafka_conf_set_closesocket_cb(conf, on_close);
    if (sends(client->role))
        rd_kafka_conf_set_events(conf, RD_KAFKA_EVENT_DR);
    if (*client->oauth.token_file) {
        rd_kafka_conf_set_oauthbearer_token_refresh_cb(conf, on_token_wanted);
        rd_kafka_conf_enable_sasl_queue(conf, true);
    }
}

struct client *client_open(struct consumer_settings settings, enum client_role role,
                           struct error *error)
{
    struct client *client = memory_zeroed(sizeof *client, error);
    if (!client)
        return NULL;
    client->role = role;
    client->brokers = settings.brokers;
    client->oauth = settings.oauth;
    connections_init(&client->connections, role == CLIENT_ONE_BROKER ? settings.brokers : NULL);
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    set_callbacks(conf, client);
    bool configured = configure(conf, settings, role, error);
    client->uses_scram = begins_with(conf, "sasl.mechanisms", "SCRAM");
    client->kafka =
        create(conf, sends(role) ? RD_KAFKA_PRODUCER : RD_KAFKA_CONSUMER, configured, error);
    if (!client->kafka) {
        connections_release(&client->connections);
        free(client);
        return NULL;
    }
    if (*client->oauth.token_file)
        rd_kafka_error_destroy(rd_kafka_sasl_background_callbacks_enable(client->kafka));
    if (feeds_catalog(role) || role == CLIENT_MONITOR || role == CLIENT_SMALL_TOPIC)
        rd_kafka_poll_set_consumer(client->kafka);
    return client;
}

static void *destroy(void *argument)
{
    struct client *client = argument;
    rd_kafka_destroy_flags(client->kafka, RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE);
    connections_release(&client->connections);
    free(client);
    return NULL;
}

/* librdkafka can be stuck in the resolver or a handshake, and then waits for it without limit. */
void client_close(struct client *client, int64_t deadline)
{
    struct thread closer = {0};
    struct error error;
    if (!client || !thread_start(&closer, "kafka-close", destroy, client, &error))
        return;
    while (pthread_tryjoin_np(closer.handle, NULL) != 0) {
        if (clock_steady() > deadline) {
            log_warn("the Kafka client did not close in time; leaving it");
            pthread_detach(closer.handle);
            return;
        }
        clock_sleep(5 * MILLISECOND);
    }
}

void client_poll(struct client *client)
{
    for (rd_kafka_message_t *message; (message = rd_kafka_consumer_poll(client->kafka, 0));)
        rd_kafka_message_destroy(message);
}

void client_take_reports(struct client *client, int wait_ms,
                         void (*take)(void *context, const rd_kafka_message_t *report),
                         void *context)
{
    rd_kafka_queue_t *queue = rd_kafka_queue_get_main(client->kafka);
    for (rd_kafka_event_t *event; (event = rd_kafka_queue_poll(queue, wait_ms)); wait_ms = 0) {
        if (rd_kafka_event_type(event) == RD_KAFKA_EVENT_ERROR)
            on_error(client->kafka, rd_kafka_event_error(event), rd_kafka_event_error_string(event),
                     client);
        for (const rd_kafka_message_t *report; (report = rd_kafka_event_message_next(event));)
            take(context, report);
        rd_kafka_event_destroy(event);
    }
    rd_kafka_queue_destroy(queue);
}

void client_list_add(rd_kafka_topic_partition_list_t *list, const struct partition *partition,
                     int64_t offset)
{
    rd_kafka_topic_partition_list_add(list, partition->topic, partition->number)->offset = offset;
}

const char *consumer_library_version(void)
{
    return rd_kafka_version_str();
}
