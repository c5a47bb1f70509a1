#include "http/server/keyring.h"

#include <gnutls/crypto.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/file.h"
#include "base/memory.h"

enum { MAX_KEYS = 16, MAX_KEY_BYTES = 1024, MAX_CHAIN = 16, DIGEST_BYTES = 32 };

struct secrets {
    struct secrets *older;
    char first_key[MAX_KEY_BYTES + 1];
    unsigned keys, chain_length;
    uint8_t digests[MAX_KEYS][DIGEST_BYTES]; /* so that not even a key's length shows in the time */
    gnutls_pcert_st chain[MAX_CHAIN];
    gnutls_privkey_t private_key;
};

struct keyring {
    _Atomic(struct secrets *) current;
};

static bool digest(const char *key, size_t length, uint8_t out[DIGEST_BYTES])
{
    return gnutls_hash_fast(GNUTLS_DIG_SHA256, key, length, out) == 0;
}

static bool add_key(struct secrets *secrets, const char *key, size_t length, struct error *error)
{
    while (key[length - 1] == ' ' || key[length - 1] == '\t')
        length--;
    bool printable = true;
    for (size_t i = 0; i < length; i++)
        printable &= key[i] > ' ' && key[i] <= '~';
    if (!printable || length > MAX_KEY_BYTES || secrets->keys == MAX_KEYS)
        return FAIL(error, ERROR_USAGE,
                    "http.api_key_file: it may hold up to %d keys, one a line, each of up to %d "
                    "ASCII characters without spaces",
                    MAX_KEYS, MAX_KEY_BYTES);
    if (secrets->keys == 0)
        memcpy(secrets->first_key, key, length);
    return digest(key, length, secrets->digests[secrets->keys++]) ||
           FAIL(error, ERROR_SYSTEM, "GnuTLS has no SHA-256");
}

static bool load_keys(struct secrets *secrets, const char *path, struct error *error)
{
    struct text contents = {0};
    bool ok = file_read_secret("http.api_key_file", path, &contents, error);
    for (const char *at = contents.bytes; ok && *(at += strspn(at, " \t\r\n"));) {
        size_t length = strcspn(at, "\r\n");
        ok = add_key(secrets, at, length, error);
        at += length;
    }
    text_free(&contents);
    return ok &&
           (secrets->keys || FAIL(error, ERROR_USAGE, "http.api_key_file: %s is empty", path));
}

/* Returns GnuTLS's code. Only a set of credentials checks that the two belong together. */
static int import_pair(struct secrets *secrets, gnutls_datum_t certificate, gnutls_datum_t key)
{
    const gnutls_x509_crt_fmt_t pem = GNUTLS_X509_FMT_PEM;
    gnutls_certificate_credentials_t pair;
    unsigned length = MAX_CHAIN;
    int code = gnutls_certificate_allocate_credentials(&pair);
    if (code < 0)
        return code;
    code = gnutls_certificate_set_x509_key_mem(pair, &certificate, &key, pem);
    gnutls_certificate_free_credentials(pair);
    if (code >= 0)
        code = gnutls_pcert_list_import_x509_raw(secrets->chain, &length, &certificate, pem, 0);
    if (code < 0)
        return code;
    secrets->chain_length = length;
    code = gnutls_privkey_init(&secrets->private_key);
    return code < 0 ? code
                    : gnutls_privkey_import_x509_raw(secrets->private_key, &key, pem, NULL, 0);
}

static gnutls_datum_t datum_of(struct text text)
{
    return (gnutls_datum_t){(unsigned char *)text.bytes, (unsigned)text.length};
}

static bool load_certificate(struct secrets *secrets, struct keyring_files files,
                             struct error *error)
{
    if (!*files.certificate || !*files.private_key)
        return FAIL(error, ERROR_USAGE, "TLS needs both http.tls_cert_file and http.tls_key_file");
    struct text certificate = {0}, key = {0};
    bool ok = file_read_secret("http.tls_cert_file", files.certificate, &certificate, error) &&
              file_read_secret("http.tls_key_file", files.private_key, &key, error);
    int code = ok ? import_pair(secrets, datum_of(certificate), datum_of(key)) : 0;
    text_free(&certificate);
    text_free(&key);
    return ok &&
           (code >= 0 || FAIL(error, ERROR_USAGE,
                              "%s and %s are not a certificate and its unencrypted key in PEM: %s",
                              files.certificate, files.private_key, gnutls_strerror(code)));
}

static void free_secrets(struct secrets *secrets)
{
    for (struct secrets *older; secrets; secrets = older) {
        older = secrets->older;
        for (unsigned i = 0; i < secrets->chain_length; i++)
            gnutls_pcert_deinit(&secrets->chain[i]);
        if (secrets->private_key)
            gnutls_privkey_deinit(secrets->private_key);
        free(secrets);
    }
}

bool keyring_reload(struct keyring *keyring, struct keyring_files files, struct error *error)
{
    bool tls = *files.certificate || *files.private_key;
    if (keyring->current && tls != keyring_has_tls(keyring))
        return FAIL(error, ERROR_USAGE, "turning TLS on or off takes a restart");
    if (keyring->current && keyring_api_key(keyring) && !*files.api_keys)
        return FAIL(error, ERROR_USAGE, "doing without http.api_key_file takes a restart");
    struct secrets *secrets = memory_zeroed(sizeof *secrets, error);
    if (!secrets || (*files.api_keys && !load_keys(secrets, files.api_keys, error)) ||
        (tls && !load_certificate(secrets, files, error))) {
        free_secrets(secrets);
        return false;
    }
    secrets->older = keyring->current;
    keyring->current = secrets;
    return true;
}

struct keyring *keyring_open(struct keyring_files files, struct error *error)
{
    struct keyring *keyring = memory_zeroed(sizeof *keyring, error);
    if (!keyring || keyring_reload(keyring, files, error))
        return keyring;
    free(keyring);
    return NULL;
}

void keyring_close(struct keyring *keyring)
{
    if (keyring)
        free_secrets(keyring->current);
    free(keyring);
}

bool keyring_has_tls(const struct keyring *keyring)
{
    const struct secrets *secrets = keyring->current;
    return secrets->chain_length > 0;
}

const char *keyring_api_key(const struct keyring *keyring)
{
    const struct secrets *secrets = keyring->current;
    return secrets->keys ? secrets->first_key : NULL;
}

bool keyring_admits(const struct keyring *keyring, const char *authorization)
{
    static const char scheme[] = "Bearer ";
    const struct secrets *secrets = keyring->current;
    if (!secrets->keys)
        return true;
    if (!authorization || strncasecmp(authorization, scheme, strlen(scheme)) != 0)
        return false;
    const char *key = authorization + strlen(scheme);
    key += strspn(key, " ");
    size_t length = strcspn(key, " \t");
    uint8_t given[DIGEST_BYTES];
    if (key[length + strspn(key + length, " \t")] || !digest(key, length, given))
        return false;
    bool known = false;
    for (unsigned i = 0; i < secrets->keys; i++)
        known |= gnutls_memcmp(given, secrets->digests[i], DIGEST_BYTES) == 0;
    return known;
}

void keyring_certificate(const struct keyring *keyring, gnutls_pcert_st **chain, unsigned *length,
                         gnutls_privkey_t *key)
{
    struct secrets *secrets = keyring->current;
    *chain = secrets->chain;
    *length = secrets->chain_length;
    *key = secrets->private_key;
}
