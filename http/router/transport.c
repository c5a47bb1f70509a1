#include "http/router/transport.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Many certificates lack digitalSignature in their keyUsage, since OpenSSL does not mind. With
 * COMPAT, neither does GnuTLS. */
#define PRIORITIES "-VERS-TLS1.0:-VERS-TLS1.1:%COMPAT"

static bool is_address(const char *host)
{
    struct in6_addr address;
    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

bool transport_begin_tls(struct transport *transport, const struct url *url, struct trust *trust)
{
    transport->trust = trust;
    transport->why =
        trust ? "TLS cannot be set up" : "there is no certificate to trust; see route.ca_file";
    gnutls_session_t session;
    if (!trust || gnutls_init(&session, GNUTLS_CLIENT | GNUTLS_NONBLOCK | GNUTLS_NO_SIGNAL) < 0)
        return false;
    transport->session = session;
    gnutls_transport_set_int(session, transport->socket);
    return gnutls_set_default_priority_append(session, PRIORITIES, NULL, 0) == 0 &&
           gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, trust->credentials) == 0 &&
           (is_address(url->host) ||
            gnutls_server_name_set(session, GNUTLS_NAME_DNS, url->host, strlen(url->host)) == 0);
}

static enum io failure(struct transport *transport, const char *why)
{
    transport->why = why;
    return IO_FAILED;
}

enum io transport_handshake(struct transport *transport, const struct url *url)
{
    int code;
    do
        code = gnutls_handshake(transport->session);
    while (code == GNUTLS_E_WARNING_ALERT_RECEIVED || code == GNUTLS_E_INTERRUPTED);
    if (code == GNUTLS_E_AGAIN)
        return gnutls_record_get_direction(transport->session) ? IO_WANTS_WRITE : IO_WANTS_READ;
    if (code < 0)
        return failure(transport, "the TLS handshake failed; does it serve https?");
    transport->why = trust_check(transport->trust, transport->session, url->host);
    return transport->why ? IO_FAILED : IO_DONE;
}

static enum io outcome(struct transport *transport, ssize_t moved, size_t *length, enum io waiting)
{
    if (moved > 0) {
        *length = (size_t)moved;
        return IO_DONE;
    }
    if (moved == 0 || (transport->session && moved == GNUTLS_E_PREMATURE_TERMINATION))
        return IO_CLOSED;
    bool must_wait =
        transport->session ? !gnutls_error_is_fatal((int)moved) : errno == EAGAIN || errno == EINTR;
    return must_wait ? waiting : failure(transport, "the connection broke");
}

enum io transport_send(struct transport *transport, const char *bytes, size_t *length)
{
    return outcome(transport,
                   transport->session ? gnutls_record_send(transport->session, bytes, *length)
                                      : send(transport->socket, bytes, *length, MSG_NOSIGNAL),
                   length, IO_WANTS_WRITE);
}

enum io transport_receive(struct transport *transport, char bytes[TRANSPORT_RECEIVE_BYTES],
                          size_t *length)
{
    return outcome(transport,
                   transport->session
                       ? gnutls_record_recv(transport->session, bytes, TRANSPORT_RECEIVE_BYTES)
                       : recv(transport->socket, bytes, TRANSPORT_RECEIVE_BYTES, 0),
                   length, IO_WANTS_READ);
}

void transport_close(struct transport *transport)
{
    if (transport->session)
        gnutls_deinit(transport->session);
    trust_release(transport->trust);
    if (transport->socket < 0)
        return;
    shutdown(transport->socket, SHUT_RDWR); /* before 7.85, libcurl holds on to its descriptor */
    close(transport->socket);
}
