#include "http/server/listener.h"

#include <errno.h>
#include <netdb.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/thread.h"

struct listener {
    int socket;
    bool loopback;
    connection_handler *handle;
    void *context;
    struct thread thread;
    atomic_bool stopping;
};

static bool bind_and_listen(struct listener *listener, const struct addrinfo *place,
                            struct address *address)
{
    const int on = 1, off = 0;
    struct sockaddr_storage bound;
    socklen_t size = sizeof bound;
    char host[NI_MAXHOST], port[NI_MAXSERV];
    listener->socket = socket(place->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (listener->socket < 0 ||
        setsockopt(listener->socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
        (place->ai_family == AF_INET6 && address->is_any &&
         setsockopt(listener->socket, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off) != 0) ||
        bind(listener->socket, place->ai_addr, place->ai_addrlen) != 0 ||
        listen(listener->socket, SOMAXCONN) != 0 ||
        getsockname(listener->socket, (struct sockaddr *)&bound, &size) != 0 ||
        getnameinfo((struct sockaddr *)&bound, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0)
        return false;
    listener->loopback = strncmp(host, "127.", 4) == 0 || strcmp(host, "::1") == 0;
    address->port = (int)strtol(port, NULL, 10);
    return true;
}

static bool has_ipv6(void)
{
    int probe = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (probe >= 0)
        close(probe);
    return probe >= 0;
}

static bool open_socket(struct listener *listener, struct address *address, struct error *error)
{
    char port[NI_MAXSERV], shown[ADDRESS_SIZE];
    snprintf(port, sizeof port, "%d", address->port);
    address_format(address, shown);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *places;
    int failure =
        getaddrinfo(address->is_any && has_ipv6() ? "::" : address->host, port, &hints, &places);
    if (failure)
        return FAIL(error, ERROR_USAGE, "cannot listen on %s: %s", shown, gai_strerror(failure));
    /* For a name with both kinds of address, such as localhost, every client can reach IPv4. */
    const struct addrinfo *place = places;
    while (place->ai_next && place->ai_family != AF_INET)
        place = place->ai_next;
    bool ok = bind_and_listen(listener, place, address) ||
              FAIL(error, ERROR_SYSTEM, "cannot listen on %s: %s; --listen picks another address",
                   shown, strerror(errno));
    freeaddrinfo(places);
    return ok;
}

static void *run(void *argument)
{
    struct listener *listener = argument;
    int64_t next_complaint = 0;
    while (!listener->stopping) {
        struct sockaddr_storage peer;
        socklen_t size = sizeof peer;
        int connection = accept4(listener->socket, (struct sockaddr *)&peer, &size,
                                 SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (connection >= 0) {
            listener->handle(listener->context, connection, (struct sockaddr *)&peer, size);
        } else if (!listener->stopping && errno != ECONNABORTED && errno != EINTR) {
            if (clock_due(&next_complaint, MINUTE))
                log_warn("cannot accept connections: %s", strerror(errno));
            clock_sleep(20 * MILLISECOND);
        }
    }
    return NULL;
}

struct listener *listener_start(struct address *address, connection_handler *handle, void *context,
                                struct error *error)
{
    struct listener *listener = memory_zeroed(sizeof *listener, error);
    if (!listener)
        return NULL;
    *listener = (struct listener){.socket = -1, .handle = handle, .context = context};
    if (open_socket(listener, address, error) &&
        thread_start(&listener->thread, "http-accept", run, listener, error))
        return listener;
    listener_stop(listener);
    return NULL;
}

void listener_stop(struct listener *listener)
{
    if (!listener)
        return;
    listener->stopping = true;
    if (listener->socket >= 0) {
        shutdown(listener->socket, SHUT_RDWR); /* wakes the thread from accept */
        thread_join(&listener->thread);
        close(listener->socket);
    }
    free(listener);
}

bool listener_is_loopback(const struct listener *listener)
{
    return listener->loopback;
}
