/* Keeps slow, idle and surplus connections from crowding out the rest. Private to http/server/.
 *
 * The HTTP library only times out silence, so a client that trickles bytes would stay for ever, and
 * at its limit it turns away whoever comes next, health checks included. The doorman gives every
 * request a deadline, and makes room for a newcomer by showing out whoever has kept us waiting
 * longest. Any thread may call it. */
#pragma once

#include <stdint.h>

#include "base/counter.h"
#include "base/error.h"

struct doorman;
struct guest;

struct doorman_settings {
    unsigned most_guests;
    int64_t idle_timeout, request_timeout;
    struct counter *shown_out;
    bool encrypted; /* so it can only close a connection, and not say why */
};

enum guest_state {
    GUEST_NEW,
    GUEST_IDLE, /* between requests */
    GUEST_ASKING,
    GUEST_WAITING, /* for us */
    GUEST_READING, /* the answer */
    GUEST_SHOWN_OUT,
};

struct doorman *doorman_start(struct doorman_settings settings, struct error *error);

/* All guests must have left. Accepts NULL. */
void doorman_stop(struct doorman *doorman);

/* Returns NULL, with the socket shut down, if there is no memory. */
struct guest *doorman_admit(struct doorman *doorman, int socket);

/* Call it before the socket is closed. Both accept NULL. */
void doorman_forget(struct doorman *doorman, struct guest *guest);

/* Returns false if the guest has been shown out, and nothing more may be sent to it. */
bool guest_enter(struct guest *guest, enum guest_state state);
