#include "http/router/multiplexer.h"

#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"

enum { READY_AT_ONCE = 256 };

/* A socket that there is no memory to watch is silent, and its request times out. */
static int watch(CURL *handle, curl_socket_t socket, int what, void *context, void *own)
{
    (void)handle, (void)own;
    struct multiplexer *multiplexer = context;
    struct pollfd *sockets = multiplexer->sockets.items;
    size_t place = 1, count = multiplexer->sockets.count;
    while (place < count && sockets[place].fd != socket)
        place++;
    struct pollfd wanted = {
        socket, (short)((what & CURL_POLL_IN ? POLLIN : 0) | (what & CURL_POLL_OUT ? POLLOUT : 0))};
    multiplexer->sockets.failed = false;
    if (place < count)
        sockets[place] = what == CURL_POLL_REMOVE ? sockets[--multiplexer->sockets.count] : wanted;
    else if (what != CURL_POLL_REMOVE)
        array_push(&multiplexer->sockets, wanted);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct multiplexer *multiplexer = context;
    multiplexer->due = milliseconds < 0 ? TIME_NEVER
                       : milliseconds   ? clock_steady() + milliseconds * MILLISECOND
                                        : 0;
    return 0;
}

bool multiplexer_open(struct multiplexer *multiplexer, size_t kept_connections, struct error *error)
{
    *multiplexer = (struct multiplexer){curl_multi_init(), -1, .due = TIME_NEVER};
    CURLM *multi = multiplexer->multi;
    if (!multi || !array_reserve(&multiplexer->sockets, 1))
        return FAIL_MEMORY(error);
    int waker = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (waker < 0)
        return FAIL(error, ERROR_SYSTEM, "cannot start the router: %s", strerror(errno));
    array_push(&multiplexer->sockets, (struct pollfd){waker, POLLIN});
    multiplexer->waker = waker;
    curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long)kept_connections);
    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch);
    curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, multiplexer);
    curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(multi, CURLMOPT_TIMERDATA, multiplexer);
    return true;
}

void multiplexer_close(struct multiplexer *multiplexer)
{
    curl_multi_cleanup(multiplexer->multi);
    if (multiplexer->waker >= 0)
        close(multiplexer->waker);
    array_free(&multiplexer->sockets);
}

static int mask_of(short events)
{
    return (events & (POLLIN | POLLHUP | POLLERR) ? CURL_CSELECT_IN : 0) |
           (events & (POLLOUT | POLLERR) ? CURL_CSELECT_OUT : 0);
}

void multiplexer_run(struct multiplexer *multiplexer, int wait)
{
    int64_t now = clock_steady();
    if (multiplexer->due <= now) {
        long next = -1;
        curl_multi_socket_action(multiplexer->multi, CURL_SOCKET_TIMEOUT, 0, &(int){0});
        curl_multi_timeout(multiplexer->multi,
                           &next); /* a timer that has not changed is not set again */
        set_timer(multiplexer->multi, next, multiplexer);
        wait = 0; /* a transfer may have ended */
    } else if (multiplexer->due - now < wait * MILLISECOND) {
        wait = (int)((multiplexer->due - now) / MILLISECOND) + 1;
    }
    struct pollfd *sockets = multiplexer->sockets.items, ready[READY_AT_ONCE];
    if (poll(sockets, multiplexer->sockets.count, wait) <= 0)
        return;
    if (sockets[0].revents)
        eventfd_read(sockets[0].fd, &(eventfd_t){0});
    size_t count = 0;
    for (size_t i = 1; i < multiplexer->sockets.count && count < READY_AT_ONCE; i++)
        if (sockets[i].revents)
            ready[count++] = sockets[i];
    for (size_t i = 0; i < count; i++)
        curl_multi_socket_action(multiplexer->multi, ready[i].fd, mask_of(ready[i].revents),
                                 &(int){0});
}

void multiplexer_wake(const struct multiplexer *multiplexer)
{
    eventfd_write(multiplexer->waker, 1);
}
