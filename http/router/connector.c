#include "http/router/connector.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/clock.h"

enum { READY_AT_ONCE = 64 };

/* A socket that there is no memory to watch is silent, and its request times out. */
static int watch(CURL *handle, curl_socket_t socket, int what, void *context, void *own)
{
    (void)handle, (void)own;
    const struct connector *connector = context;
    struct epoll_event event = {(what & CURL_POLL_IN ? EPOLLIN : 0U) |
                                    (what & CURL_POLL_OUT ? EPOLLOUT : 0U),
                                {.fd = socket}};
    epoll_ctl(connector->epoll, EPOLL_CTL_DEL, socket, NULL);
    if (what != CURL_POLL_REMOVE)
        epoll_ctl(connector->epoll, EPOLL_CTL_ADD, socket, &event);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct connector *connector = context;
    connector->due = milliseconds < 0 ? TIME_NEVER
                     : milliseconds   ? clock_steady() + milliseconds * MILLISECOND
                                      : 0;
    return 0;
}

bool connector_open(struct connector *connector, struct error *error)
{
    *connector = (struct connector){curl_multi_init(), -1, TIME_NEVER};
    if (!connector->multi)
        return FAIL_MEMORY(error);
    curl_multi_setopt(connector->multi, CURLMOPT_SOCKETFUNCTION, watch);
    curl_multi_setopt(connector->multi, CURLMOPT_SOCKETDATA, connector);
    curl_multi_setopt(connector->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(connector->multi, CURLMOPT_TIMERDATA, connector);
    connector->epoll = epoll_create1(EPOLL_CLOEXEC);
    return connector->epoll >= 0 ||
           FAIL(error, ERROR_SYSTEM, "cannot start the router: %s", strerror(errno));
}

void connector_close(struct connector *connector)
{
    curl_multi_cleanup(connector->multi);
    if (connector->epoll >= 0)
        close(connector->epoll);
}

CURL *connector_begin(struct connector *connector, const struct url *url, void *owner)
{
    CURL *handle = curl_easy_init();
    if (!handle)
        return NULL;
    curl_easy_setopt(handle, CURLOPT_PRIVATE, owner);
    curl_easy_setopt(handle, CURLOPT_CONNECT_ONLY, 1L);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* or cancelling waits for a name lookup */
#endif
    if (curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
        curl_easy_setopt(handle, CURLOPT_URL, url->peer) == CURLE_OK &&
        curl_multi_add_handle(connector->multi, handle) == CURLM_OK)
        return handle;
    curl_easy_cleanup(handle);
    return NULL;
}

void connector_cancel(struct connector *connector, CURL *handle)
{
    curl_multi_remove_handle(connector->multi, handle);
    curl_easy_cleanup(handle);
}

static int mask_of(uint32_t events)
{
    return (events & (EPOLLIN | EPOLLHUP | EPOLLERR) ? CURL_CSELECT_IN : 0) |
           (events & (EPOLLOUT | EPOLLERR) ? CURL_CSELECT_OUT : 0);
}

void connector_run(struct connector *connector)
{
    struct epoll_event ready[READY_AT_ONCE];
    for (int i = 0, count = epoll_wait(connector->epoll, ready, READY_AT_ONCE, 0); i < count; i++)
        curl_multi_socket_action(connector->multi, ready[i].data.fd, mask_of(ready[i].events),
                                 &(int){0});
    if (connector->due > clock_steady())
        return;
    long next = -1;
    curl_multi_socket_action(connector->multi, CURL_SOCKET_TIMEOUT, 0, &(int){0});
    curl_multi_timeout(connector->multi, &next); /* a timer that has not changed is not set again */
    set_timer(connector->multi, next, connector);
}

/* libcurl closes its own descriptor with the handle, and the connection lives on in a copy. */
void *connector_take_ended(struct connector *connector, int *socket, const char **why)
{
    const CURLMsg *message = curl_multi_info_read(connector->multi, &(int){0});
    if (!message)
        return NULL;
    char *owner = NULL;
    curl_socket_t connected = CURL_SOCKET_BAD;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);
    *why = "it closed the connection without an answer";
    if (message->data.result == CURLE_OK)
        curl_easy_getinfo(message->easy_handle, CURLINFO_ACTIVESOCKET, &connected);
    else
        *why = curl_easy_strerror(message->data.result);
    *socket = -1;
    if (connected != CURL_SOCKET_BAD && (*socket = fcntl(connected, F_DUPFD_CLOEXEC, 0)) < 0)
        *why = "the router has too many open files";
    connector_cancel(connector, message->easy_handle);
    return owner;
}
