/* A thread that looks after the connections of one libmicrohttpd daemon. Private to http/server/.
 *
 * The library's own threads will not do. In 0.9.75, one that finds exactly 128 connections ready
 * waits for yet another before it serves any. */
#pragma once

#include <microhttpd.h>

#include "base/error.h"
#include "http/server/watcher.h"

struct loop;

/* Takes over the daemon, even on failure. It uses epoll, and has no thread or listening socket. */
struct loop *loop_start(struct MHD_Daemon *daemon, void *context, struct error *error);

/* Takes over the socket. Any thread may call it. */
void loop_add(struct loop *loop, int socket, const struct sockaddr *peer, socklen_t size);

/* The loop that the calling thread runs, or NULL. */
struct loop *loop_current(void);
void *loop_context(const struct loop *loop);
struct watcher *loop_watcher(struct loop *loop);

/* For a suspended connection of this loop. Any thread may call it. */
void loop_resume(struct loop *loop, struct MHD_Connection *connection);

/* Closes its connections, of which none may be suspended. Accepts NULL. */
void loop_stop(struct loop *loop);
