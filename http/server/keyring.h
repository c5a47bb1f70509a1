/* The bearer keys and the TLS certificate, which can be replaced while requests are served.
 *
 * One thread loads; any may call the rest. What has been replaced is kept until the keyring is
 * closed, since a handshake may still be using it. */
#pragma once

#include <gnutls/abstract.h>

#include "base/error.h"

struct keyring;

/* Each is empty for none. Under systemd, a relative path may name a credential. */
struct keyring_files {
    const char *api_keys, *certificate, *private_key;
};

struct keyring *keyring_open(struct keyring_files files, struct error *error);

/* If it fails, the old ones stay in force. It cannot turn TLS on or off, or keys off. */
bool keyring_reload(struct keyring *keyring, struct keyring_files files, struct error *error);

/* Accepts NULL. */
void keyring_close(struct keyring *keyring);

bool keyring_has_tls(const struct keyring *keyring);

/* The first key, or NULL if none is required. */
const char *keyring_api_key(const struct keyring *keyring);

/* Takes a request's Authorization header, or NULL. Its time does not depend on the keys' bytes. */
bool keyring_admits(const struct keyring *keyring, const char *authorization);

void keyring_certificate(const struct keyring *keyring, gnutls_pcert_st **chain, unsigned *length,
                         gnutls_privkey_t *key);
