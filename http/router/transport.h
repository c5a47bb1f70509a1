/* Bytes to and from a backend, with or without TLS. Nothing blocks. Private to http/router/. */
#pragma once

#include "http/router/trust.h"
#include "http/router/url.h"

/* Zero it and set the socket. */
struct transport {
    int socket;
    gnutls_session_t session; /* NULL without TLS */
    struct trust *trust;
    const char *why; /* it failed */
};

enum io { IO_DONE, IO_WANTS_READ, IO_WANTS_WRITE, IO_CLOSED, IO_FAILED };

/* With this much room, no part of a TLS record is left behind, unseen by epoll. */
enum { TRANSPORT_RECEIVE_BYTES = 64 << 10 };

/* Takes over the reference to `trust`, which may be NULL. If it fails, `why` says why. */
bool transport_begin_tls(struct transport *transport, const struct url *url, struct trust *trust);

/* Call it until it is done, before anything is sent over TLS. */
enum io transport_handshake(struct transport *transport, const struct url *url);

/* When they are done, `length` is how many bytes they moved. A send that has to wait must be
 * repeated with the same bytes. */
enum io transport_send(struct transport *transport, const char *bytes, size_t *length);
enum io transport_receive(struct transport *transport, char bytes[TRANSPORT_RECEIVE_BYTES],
                          size_t *length);

/* Accepts a socket of -1. */
void transport_close(struct transport *transport);
