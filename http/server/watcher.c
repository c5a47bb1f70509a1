#include "http/server/watcher.h"

#include <errno.h>
#include <fcntl.h>
#include <gnutls/gnutls.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/bounds.h"
#include "base/clock.h"

#define LINGER_TIME (30 * SECOND)
enum { MAX_LINGERING = 16, DISCARDED_AT_ONCE = 1 << 20 };

struct watched {
    struct MHD_Connection *connection; /* NULL for a lingering socket, which is ours */
    int socket;
    int64_t deadline; /* of that */
    struct watched *next, **link;
};

static void push(struct watched **list, struct watched *watched)
{
    watched->next = *list;
    watched->link = list;
    if (*list)
        (*list)->link = &watched->next;
    *list = watched;
}

static struct watched *take_out(struct watched *watched)
{
    *watched->link = watched->next;
    if (watched->next)
        watched->next->link = watched->link;
    return watched;
}

static int socket_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
}

bool watcher_open(struct watcher *watcher, struct error *error)
{
    watcher->epoll = epoll_create1(EPOLL_CLOEXEC);
    return watcher->epoll >= 0 ||
           FAIL(error, ERROR_SYSTEM, "cannot start the HTTP threads: %s", strerror(errno));
}

static bool watch(struct watcher *watcher, struct watched *watched, uint32_t events)
{
    struct epoll_event event = {events, .data.ptr = watched};
    return epoll_ctl(watcher->epoll, EPOLL_CTL_ADD, watched->socket, &event) == 0;
}

static void end_wait(struct watcher *watcher, struct watched *watched)
{
    epoll_ctl(watcher->epoll, EPOLL_CTL_DEL, watched->socket, NULL);
    take_out(watched);
    if (watched->connection) {
        MHD_resume_connection(watched->connection);
        push(&watcher->running, watched);
    } else {
        close(watched->socket);
        free(watched);
        watcher->lingering--;
    }
}

void watcher_close(struct watcher *watcher)
{
    for (struct watched *each = watcher->waiting, *next; each; each = next) {
        next = each->next;
        end_wait(watcher, each);
    }
    for (struct watched *each = watcher->running, *next; each; each = next) {
        next = each->next;
        free(each);
    }
    if (watcher->epoll >= 0)
        close(watcher->epoll);
    *watcher = (struct watcher){.epoll = -1};
}

void watcher_add_handshake(struct watcher *watcher, struct MHD_Connection *connection)
{
    struct watched *watched = malloc(sizeof *watched);
    if (!watched)
        return;
    *watched = (struct watched){connection, socket_of(connection)};
    push(&watcher->running, watched);
}

/* A suspended connection cannot close, so it is among the few that are running, if anywhere. */
void watcher_forget(struct watcher *watcher, const struct MHD_Connection *connection)
{
    struct watched *watched = watcher->running;
    while (watched && watched->connection != connection)
        watched = watched->next;
    if (watched)
        free(take_out(watched));
}

void watcher_linger(struct watcher *watcher, struct MHD_Connection *connection)
{
    struct watched *watched =
        watcher->epoll >= 0 && watcher->lingering < MAX_LINGERING ? malloc(sizeof *watched) : NULL;
    if (!watched)
        return;
    *watched = (struct watched){NULL, fcntl(socket_of(connection), F_DUPFD_CLOEXEC, 0),
                                clock_steady() + LINGER_TIME};
    push(&watcher->waiting, watched);
    watcher->lingering++;
    if (!watch(watcher, watched, EPOLLIN))
        end_wait(watcher, watched);
}

/* Returns whether more may come. With MSG_TRUNC, TCP drops the bytes and needs no buffer. */
static bool discard(const struct watched *watched)
{
    ssize_t size = recv(watched->socket, NULL, DISCARDED_AT_ONCE, MSG_TRUNC | MSG_DONTWAIT);
    return size > 0 || (size < 0 && errno == EAGAIN);
}

void watcher_serve(struct watcher *watcher)
{
    struct epoll_event events[32];
    int count = epoll_wait(watcher->epoll, events, COUNT_OF(events), 0);
    for (int i = 0; i < count; i++) {
        struct watched *watched = events[i].data.ptr;
        if (watched->connection || !discard(watched))
            end_wait(watcher, watched);
    }
}

static void review_handshake(struct watcher *watcher, struct watched *watched)
{
    gnutls_session_t session =
        MHD_get_connection_info(watched->connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
            ->tls_session;
    char *description = gnutls_session_get_desc(session); /* NULL until the handshake is over */
    take_out(watched);
    if (!description && watch(watcher, watched, EPOLLIN)) {
        MHD_suspend_connection(watched->connection);
        push(&watcher->waiting, watched);
    } else {
        free(watched);
    }
    gnutls_free(description);
}

void watcher_review(struct watcher *watcher)
{
    for (struct watched *each = watcher->running, *next; each; each = next) {
        next = each->next;
        review_handshake(watcher, each);
    }
    int64_t now = watcher->lingering ? clock_steady() : 0;
    for (struct watched *each = now ? watcher->waiting : NULL, *next; each; each = next) {
        next = each->next;
        if (!each->connection && now > each->deadline)
            end_wait(watcher, each);
    }
}
