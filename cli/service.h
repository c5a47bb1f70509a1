/* A catalog with its consumer and its server, as `serve` and `demo` both run it. */
#pragma once

#include "catalog/auditor.h"
#include "config/settings.h"
#include "consumer/consumer.h"
#include "http/server.h"

/* Starts zeroed. */
struct service {
    struct store *store;
    struct catalog *catalog;
    struct checkpointer *checkpointer;
    struct auditor *auditor;
    struct server *server;
    struct consumer *consumer;
    char group[ADDRESS_SIZE + 16];
    bool stop_asked;
};

/* Holds back SIGINT, SIGTERM and SIGUSR1 for service_wait(). Call it before starting any thread. */
void service_catch_signals(void);

/* Whether the service could start with these settings. Opens no socket. */
bool service_check(const struct settings *settings, struct error *error);

/* Call service_stop() whether or not it succeeds. */
bool service_start(struct service *service, const struct settings *settings, struct error *error);

/* Sleeps, or sets `stop_asked` as soon as a signal comes. Fails if the consumer has. */
bool service_wait(struct service *service, int64_t duration, struct error *error);

/* Stops consuming, and writes a last checkpoint if there is a data directory. */
bool service_save(struct service *service, struct error *error);

void service_stop(struct service *service);
