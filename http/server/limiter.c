#include "http/server/limiter.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "base/memory.h"
#include "base/thread.h"
#include "http/api/handlers.h"

#define ROUND_EVERY (100 * MILLISECOND)

struct guest {
    struct guest *next, *previous; /* a ring, or NULL once shown out */
    int socket;
    _Atomic int64_t since;
    _Atomic enum guest_state state;
};

struct doorman {
    struct doorman_settings settings;
    struct thread thread;
    atomic_bool stopping;
    pthread_mutex_t lock;
    struct guest ring;
    unsigned count;
};

static void unlink_guest(struct doorman *doorman, struct guest *guest)
{
    guest->previous->next = guest->next;
    guest->next->previous = guest->previous;
    guest->next = NULL;
    doorman->count--;
}

/* The library cannot answer before a request is whole, so this goes straight to the socket. */
static void send_refusal(int socket, const struct error *error)
{
    struct text body = {0}, reply = {0};
    write_error(&body, error);
    text_printf(&reply,
                "HTTP/1.1 %s\r\nConnection: close\r\nContent-Type: application/json\r\n"
                "Content-Length: %zu\r\n\r\n",
                error->code == ERROR_OVERLOADED ? "503 Service Unavailable" : "408 Request Timeout",
                body.length);
    text_append(&reply, body.bytes, body.length);
    if (!body.failed && !reply.failed)
        send(socket, reply.bytes, reply.length, MSG_DONTWAIT | MSG_NOSIGNAL);
    text_free(&body);
    text_free(&reply);
}

/* Does nothing if the guest has moved on from that state. Shutting the socket down makes the thread
 * that owns it close it. */
static void show_out(struct doorman *doorman, struct guest *guest, enum guest_state state,
                     const struct error *reason)
{
    if (!atomic_compare_exchange_strong(&guest->state, &state, GUEST_SHOWN_OUT))
        return;
    if (!doorman->settings.encrypted && (state == GUEST_NEW || state == GUEST_ASKING))
        send_refusal(guest->socket, reason);
    shutdown(guest->socket, SHUT_RDWR);
    unlink_guest(doorman, guest);
    counter_add(doorman->settings.shown_out, 1);
}

/* A client between requests is given a second more than one that has yet to finish one. */
static void make_room(struct doorman *doorman)
{
    struct guest *newcomer = doorman->ring.previous, *chosen = newcomer;
    enum guest_state chosen_state = GUEST_NEW;
    int64_t oldest = TIME_NEVER;
    for (struct guest *guest = doorman->ring.next; guest != newcomer; guest = guest->next) {
        enum guest_state state = guest->state;
        int64_t since = guest->since + (state == GUEST_IDLE ? SECOND : 0);
        if (state != GUEST_WAITING && since < oldest) {
            chosen = guest;
            chosen_state = state;
            oldest = since;
        }
    }
    struct error reason;
    error_set(&reason, ERROR_OVERLOADED,
              "the server is at its limit of %u connections, and this one was the longest unused",
              doorman->settings.most_guests);
    show_out(doorman, chosen, chosen_state, &reason);
}

struct guest *doorman_admit(struct doorman *doorman, int socket)
{
    struct guest *guest = malloc(sizeof *guest);
    if (!guest) {
        shutdown(socket, SHUT_RDWR);
        return NULL;
    }
    pthread_mutex_lock(&doorman->lock);
    *guest = (struct guest){&doorman->ring, doorman->ring.previous, socket, clock_steady()};
    guest->previous->next = doorman->ring.previous = guest;
    for (doorman->count++; doorman->count > doorman->settings.most_guests;)
        make_room(doorman);
    pthread_mutex_unlock(&doorman->lock);
    return guest;
}

void doorman_forget(struct doorman *doorman, struct guest *guest)
{
    if (!guest)
        return;
    pthread_mutex_lock(&doorman->lock);
    if (guest->next)
        unlink_guest(doorman, guest);
    pthread_mutex_unlock(&doorman->lock);
    free(guest);
}

bool guest_enter(struct guest *guest, enum guest_state state)
{
    if (!guest)
        return false;
    guest->since = clock_steady(); /* first, so that the new state is never seen with an old time */
    enum guest_state old = guest->state;
    return old != GUEST_SHOWN_OUT && atomic_compare_exchange_strong(&guest->state, &old, state);
}

/* The library tells of a request only after its first line, so until then it looks like idleness.
 */
static void make_round(struct doorman *doorman, const struct error *reason)
{
    int64_t now = clock_steady();
    for (struct guest *guest = doorman->ring.next, *next; guest != &doorman->ring; guest = next) {
        next = guest->next;
        enum guest_state state = guest->state;
        int64_t allowed = doorman->settings.request_timeout +
                          (state == GUEST_ASKING ? 0 : doorman->settings.idle_timeout);
        if (state != GUEST_WAITING && now - guest->since > allowed)
            show_out(doorman, guest, state, reason);
    }
}

static void *run(void *argument)
{
    struct doorman *doorman = argument;
    struct error reason;
    error_set(&reason, ERROR_REQUEST_TIMEOUT, "the request did not arrive within the limit of %g s",
              (double)doorman->settings.request_timeout / SECOND);
    while (!doorman->stopping) {
        clock_sleep(ROUND_EVERY);
        pthread_mutex_lock(&doorman->lock);
        make_round(doorman, &reason);
        pthread_mutex_unlock(&doorman->lock);
    }
    return NULL;
}

struct doorman *doorman_start(struct doorman_settings settings, struct error *error)
{
    struct doorman *doorman = memory_zeroed(sizeof *doorman, error);
    if (!doorman)
        return NULL;
    doorman->settings = settings;
    doorman->ring.next = doorman->ring.previous = &doorman->ring;
    pthread_mutex_init(&doorman->lock, NULL);
    if (thread_start(&doorman->thread, "http-doorman", run, doorman, error))
        return doorman;
    doorman_stop(doorman);
    return NULL;
}

void doorman_stop(struct doorman *doorman)
{
    if (!doorman)
        return;
    doorman->stopping = true;
    thread_join(&doorman->thread);
    pthread_mutex_destroy(&doorman->lock);
    free(doorman);
}
