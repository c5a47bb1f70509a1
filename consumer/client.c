#include "consumer/client.h"

#include <stdlib.h>
#include <syslog.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"

#define REPEAT_AFTER (5 * MINUTE)

struct property {
    const char *name, *value;
};

static const struct property defaults[] = {
    {"client.id", "shelflife"},
    {"group.id", "shelflife"},   /* assignment wants one; the group is never joined */
    {"fetch.wait.max.ms", "10"}, /* also how long a paused partition waits for the next fetch */
    {"reconnect.backoff.max.ms", "1000"},
    {"socket.keepalive.enable", "true"},
    {"socket.nagle.disable", "true"},
};

/* Readiness and the promise never to skip a record in silence depend on these. */
static const struct property fixed[] = {
    {"enable.partition.eof", "true"},
    {"auto.offset.reset", "error"},
    {"enable.auto.commit", "false"},
    {"enable.auto.offset.store", "false"},
};

static void on_log(const rd_kafka_t *kafka, int level, const char *facility, const char *message)
{
    (void)kafka;
    /* A failed connection also arrives as an error, which is where it is reported. */
    if (strcmp(facility, "FAIL") == 0 || level == LOG_INFO || level == LOG_NOTICE)
        log_debug("librdkafka: %s", message);
    else
        log_write(level <= LOG_WARNING ? LOG_LEVEL_WARN : LOG_LEVEL_INFO, "librdkafka: %s",
                  message);
}

void client_route_log(rd_kafka_conf_t *conf)
{
    rd_kafka_conf_set_log_cb(conf, on_log);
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

static void on_error(rd_kafka_t *kafka, int code, const char *reason, void *client)
{
    (void)kafka;
    if (code != RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN) /* it follows the error that names the cause */
        client_report_trouble(client, reason);
}

static bool set(rd_kafka_conf_t *conf, struct property property, struct error *error)
{
    char reason[256];
    return rd_kafka_conf_set(conf, property.name, property.value, reason, sizeof reason) ==
               RD_KAFKA_CONF_OK ||
           FAIL(error, ERROR_USAGE, "librdkafka property %s: %s", property.name, reason);
}

static bool configure(rd_kafka_conf_t *conf, struct consumer_settings settings, struct error *error)
{
    const struct string_list *names = settings.property_names;
    bool ok = set(conf, (struct property){"bootstrap.servers", settings.brokers}, error);
    for (size_t i = 0; ok && i < COUNT_OF(defaults); i++)
        ok = set(conf, defaults[i], error);
    for (size_t i = 0; ok && i < names->count; i++)
        ok = set(conf, (struct property){names->items[i], settings.property_values->items[i]},
                 error);
    for (size_t i = 0; ok && i < COUNT_OF(fixed); i++) {
        size_t given = string_list_find(names, fixed[i].name);
        if (given < names->count &&
            strcmp(settings.property_values->items[given], fixed[i].value) != 0)
            log_warn("ignoring the property %s: it is always %s", fixed[i].name, fixed[i].value);
        ok = set(conf, fixed[i], error);
    }
    return ok;
}

/* Takes `conf`. Some properties are only checked here, against each other or the file system. */
static rd_kafka_t *create(rd_kafka_conf_t *conf, bool configured, struct error *error)
{
    char reason[300];
    client_route_log(conf);
    rd_kafka_t *kafka =
        configured ? rd_kafka_new(RD_KAFKA_CONSUMER, conf, reason, sizeof reason) : NULL;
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
    bool configured = configure(conf, settings, error) &&
                      set(conf, (struct property){"bootstrap.servers", NULL}, error);
    rd_kafka_t *kafka = create(conf, configured, error);
    if (kafka)
        rd_kafka_destroy(kafka);
    return kafka != NULL;
}

struct client *client_open(struct consumer_settings settings, struct error *error)
{
    struct client *client = memory_zeroed(sizeof *client, error);
    if (!client)
        return NULL;
    client->brokers = settings.brokers;
    rd_kafka_conf_t *conf = rd_kafka_conf_new();
    rd_kafka_conf_set_opaque(conf, client);
    rd_kafka_conf_set_error_cb(conf, on_error);
    client->kafka = create(conf, configure(conf, settings, error), error);
    if (!client->kafka) {
        free(client);
        return NULL;
    }
    rd_kafka_poll_set_consumer(client->kafka);
    return client;
}

static void *destroy(void *argument)
{
    struct client *client = argument;
    rd_kafka_destroy_flags(client->kafka, RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE);
    free(client);
    return NULL;
}

/* librdkafka can be stuck in a name lookup or a handshake, and then waits for it without limit. */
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

const char *consumer_library_version(void)
{
    return rd_kafka_version_str();
}
