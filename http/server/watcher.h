/* Watches the sockets that libmicrohttpd would not look after well. Each loop has one, and only its
 * thread calls it. Private to http/server/.
 *
 * A TLS handshake: the library leaves the socket marked as readable until that is over, and so
 * spins while the client is silent. The connection is suspended until its socket is really ready.
 *
 * A refused upload: closing a socket with unread bytes resets it, and a client that is still
 * sending never sees the answer. So the rest is read and thrown away, which is known as a lingering
 * close. */
#pragma once

#include <microhttpd.h>
#include <stdint.h>

#include "base/error.h"

/* Set `epoll` to -1, and the rest to zero. */
struct watcher {
    int epoll; /* readable when watcher_serve() has something to do */
    struct watched *running, *waiting;
    unsigned lingering;
};

bool watcher_open(struct watcher *watcher, struct error *error);

/* Resumes every connection. */
void watcher_close(struct watcher *watcher);

/* For a new connection under TLS, and one that is closing. */
void watcher_add_handshake(struct watcher *watcher, struct MHD_Connection *connection);
void watcher_forget(struct watcher *watcher, const struct MHD_Connection *connection);

/* For a connection that the library is about to close. */
void watcher_linger(struct watcher *watcher, struct MHD_Connection *connection);

/* Call the first before each MHD_run() if the epoll is readable, and the second after every one. */
void watcher_serve(struct watcher *watcher);
void watcher_review(struct watcher *watcher);
