/* One Kafka client's sockets, by broker. Any thread may call these. Private to consumer/.
 *
 * librdkafka cannot be told which broker to ask or to avoid, and does not say when a connection
 * broke. But it lets us open and close its sockets, which gives both. Brokers go by the "host:port"
 * that they advertise. */
#pragma once

#include <pthread.h>
#include <stdint.h>
#include <sys/socket.h>

#include "base/address.h"
#include "base/array.h"

struct broker_link {
    char name[ADDRESS_SIZE];
    int32_t id; /* -1 until it is known */
    uint32_t losses;
    int64_t excluded_until; /* by the steady clock */
};

struct open_socket {
    int socket;
    size_t link;
};

struct connections {
    pthread_mutex_t lock;
    char only[ADDRESS_SIZE]; /* if not empty, every other broker is refused */
    ARRAY(struct broker_link) links;
    ARRAY(struct open_socket) sockets;
};

/* `only` may be NULL. */
void connections_init(struct connections *connections, const char *only);
void connections_release(struct connections *connections);

/* For librdkafka's callbacks. The first returns 0 or an errno. */
int connections_connect(struct connections *connections, int socket, const struct sockaddr *address,
                        socklen_t size, const char *name);
int connections_close(struct connections *connections, int socket);

/* Gives the broker its id. Until `excluded_until`, it is cut off and refused. */
void connections_set_broker(struct connections *connections, const char *name, int32_t id,
                            int64_t excluded_until);

/* Makes the client connect afresh, to whichever brokers it then picks. */
void connections_drop_all(struct connections *connections);

/* How many connections to that broker have ended while in use. */
uint32_t connections_losses(struct connections *connections, int32_t id);
