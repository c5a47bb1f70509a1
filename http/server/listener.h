/* Accepts connections on a thread of its own. Private to http/server/.
 *
 * When libmicrohttpd's threads accept for themselves, whichever wakes first takes most of the
 * connections. Handed to it from outside, they are spread evenly. */
#pragma once

#include <sys/socket.h>

#include "base/address.h"

struct listener;

/* Takes over the socket. */
typedef void connection_handler(void *context, int socket, const struct sockaddr *peer,
                                socklen_t peer_size);

/* A port of 0 in `address` is replaced by the one that the system picked. */
struct listener *listener_start(struct address *address, connection_handler *handle, void *context,
                                struct error *error);
void listener_stop(struct listener *listener);

bool listener_is_loopback(const struct listener *listener);
