#include "consumer/connections.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"

/* A connection that fetches is never silent for this long. Others are closed for being idle. */
#define IDLE_AFTER (2 * MINUTE)

void connections_init(struct connections *connections, const char *only)
{
    pthread_mutex_init(&connections->lock, NULL);
    snprintf(connections->only, sizeof connections->only, "%s", only ? only : "");
}

void connections_release(struct connections *connections)
{
    array_free(&connections->links);
    array_free(&connections->sockets);
    pthread_mutex_destroy(&connections->lock);
}

/* librdkafka writes an IPv6 address with brackets in some places, and without in others. */
static bool is_same_name(const char *a, const char *b)
{
    for (;; a++, b++) {
        a += strspn(a, "[]");
        b += strspn(b, "[]");
        if (*a != *b || !*a)
            return *a == *b;
    }
}

/* NULL if there is no memory for a new one. */
static struct broker_link *link_named(struct connections *connections, const char *name)
{
    for (size_t i = 0; i < connections->links.count; i++)
        if (is_same_name(connections->links.items[i].name, name))
            return &connections->links.items[i];
    struct broker_link link = {.id = -1};
    snprintf(link.name, sizeof link.name, "%s", name);
    connections->links.failed = false;
    array_push(&connections->links, link);
    return connections->links.failed ? NULL
                                     : &connections->links.items[connections->links.count - 1];
}

int connections_connect(struct connections *connections, int socket, const struct sockaddr *address,
                        socklen_t size, const char *name)
{
    if (*connections->only && !is_same_name(connections->only, name))
        return ECONNREFUSED;
    pthread_mutex_lock(&connections->lock);
    const struct broker_link *link = link_named(connections, name);
    int failure = 0;
    connections->sockets.failed = false;
    if (!link || !array_reserve(&connections->sockets, 1))
        failure = ENOMEM;
    else if (clock_steady() < link->excluded_until)
        failure = ECONNREFUSED;
    else if (connect(socket, address, size) != 0 && errno != EINPROGRESS) /* it does not block */
        failure = errno;
    else
        array_push(&connections->sockets,
                   (struct open_socket){socket, (size_t)(link - connections->links.items)});
    pthread_mutex_unlock(&connections->lock);
    return failure;
}

static bool was_in_use(int socket)
{
    struct tcp_info about;
    return getsockopt(socket, IPPROTO_TCP, TCP_INFO, &about, &(socklen_t){sizeof about}) != 0 ||
           about.tcpi_last_data_sent * MILLISECOND < IDLE_AFTER;
}

int connections_close(struct connections *connections, int socket)
{
    pthread_mutex_lock(&connections->lock);
    for (size_t i = 0; i < connections->sockets.count; i++) {
        struct open_socket *open = &connections->sockets.items[i];
        if (open->socket != socket)
            continue;
        if (was_in_use(socket))
            connections->links.items[open->link].losses++;
        *open = connections->sockets.items[--connections->sockets.count];
        break;
    }
    pthread_mutex_unlock(&connections->lock);
    return close(socket);
}

/* The thread that owns a socket then finds it ended, and closes it. */
static void shut_down(struct connections *connections, const struct broker_link *only)
{
    for (size_t i = 0; i < connections->sockets.count; i++)
        if (!only || only == &connections->links.items[connections->sockets.items[i].link])
            shutdown(connections->sockets.items[i].socket, SHUT_RDWR);
}

void connections_set_broker(struct connections *connections, const char *name, int32_t id,
                            int64_t excluded_until)
{
    pthread_mutex_lock(&connections->lock);
    struct broker_link *link = link_named(connections, name);
    if (link) {
        link->id = id;
        link->excluded_until = excluded_until;
        if (clock_steady() < excluded_until)
            shut_down(connections, link);
    }
    pthread_mutex_unlock(&connections->lock);
}

void connections_drop_all(struct connections *connections)
{
    pthread_mutex_lock(&connections->lock);
    shut_down(connections, NULL);
    pthread_mutex_unlock(&connections->lock);
}

uint32_t connections_losses(struct connections *connections, int32_t id)
{
    uint32_t losses = 0;
    pthread_mutex_lock(&connections->lock);
    for (size_t i = 0; i < connections->links.count; i++)
        if (connections->links.items[i].id == id)
            losses += connections->links.items[i].losses;
    pthread_mutex_unlock(&connections->lock);
    return losses;
}
