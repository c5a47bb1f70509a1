/* The certificates that the router trusts, and the check of a backend's own against them. For one
 * thread. Private to http/router/. */
#pragma once

#include <gnutls/gnutls.h>
#include <stdbool.h>
#include <stdint.h>

struct trust {
    gnutls_certificate_credentials_t credentials;
    int64_t loaded_at;
    unsigned references;
    bool has_refused;
};

/* Gives a reference to those in the file, or for an empty name the system's; or NULL if there are
 * none. `latest` starts as NULL and holds a reference too. It is read anew now and then, and soon
 * after a refusal, so that a new authority needs no restart. */
struct trust *trust_acquire(struct trust **latest, const char *file);

/* Accepts NULL. */
void trust_release(struct trust *trust);

/* After a handshake with those credentials. Returns why the peer is not that host, or NULL. */
const char *trust_check(struct trust *trust, gnutls_session_t session, const char *host);
