#include "http/router/trust.h"

#include <gnutls/x509.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

#define RELOAD_AFTER (5 * SECOND)

static struct trust *load(const char *file)
{
    struct trust *trust = calloc(1, sizeof *trust);
    if (!trust || gnutls_certificate_allocate_credentials(&trust->credentials) < 0) {
        free(trust);
        return NULL;
    }
    trust->references = 1;
    if ((*file
             ? gnutls_certificate_set_x509_trust_file(trust->credentials, file, GNUTLS_X509_FMT_PEM)
             : gnutls_certificate_set_x509_system_trust(trust->credentials)) > 0)
        return trust;
    trust_release(trust);
    return NULL;
}

/* While the file is being replaced, the old certificates stand. */
struct trust *trust_acquire(struct trust **latest, const char *file)
{
    if (!*latest || clock_steady() - (*latest)->loaded_at > RELOAD_AFTER) {
        struct trust *loaded = load(file);
        if (loaded) {
            trust_release(*latest);
            *latest = loaded;
        }
        if (!*latest)
            return NULL;
        (*latest)->loaded_at = clock_steady();
    }
    (*latest)->references++;
    return *latest;
}

void trust_release(struct trust *trust)
{
    if (!trust || --trust->references > 0)
        return;
    gnutls_certificate_free_credentials(trust->credentials);
    free(trust);
}

/* `openssl req -subj /CN=10.0.0.5` makes a certificate with no alternative names. curl takes its
 * common name, and so must we, but GnuTLS does not do so for an address. */
static bool has_only_common_name(gnutls_session_t session, const char *host)
{
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &(unsigned){0});
    gnutls_x509_crt_t leaf;
    if (!chain || gnutls_x509_crt_init(&leaf) < 0)
        return false;
    char name[256];
    size_t length = sizeof name;
    bool matches =
        gnutls_x509_crt_import(leaf, chain, GNUTLS_X509_FMT_DER) == 0 &&
        gnutls_x509_crt_get_subject_alt_name(leaf, 0, name, &(size_t){sizeof name}, NULL) ==
            GNUTLS_E_REQUESTED_DATA_NOT_AVAILABLE &&
        gnutls_x509_crt_get_dn_by_oid(leaf, GNUTLS_OID_X520_COMMON_NAME, 0, 0, name, &length) ==
            0 &&
        length == strlen(host) && memcmp(name, host, length) == 0;
    gnutls_x509_crt_deinit(leaf);
    return matches;
}

const char *trust_check(gnutls_session_t session, const char *host)
{
    gnutls_typed_vdata_st wanted[] = {
        {GNUTLS_DT_DNS_HOSTNAME, (unsigned char *)host},
        {GNUTLS_DT_KEY_PURPOSE_OID, (unsigned char *)GNUTLS_KP_TLS_WWW_SERVER}};
    unsigned faults;
    if (gnutls_certificate_verify_peers(session, wanted, 2, &faults) < 0)
        return "its certificate cannot be read";
    if (!faults)
        return NULL;
    if (faults == (GNUTLS_CERT_INVALID | GNUTLS_CERT_UNEXPECTED_OWNER))
        return has_only_common_name(session, host) ? NULL : "its certificate is for another host";
    return faults & (GNUTLS_CERT_EXPIRED | GNUTLS_CERT_NOT_ACTIVATED)
               ? "its certificate has expired, or is not yet valid"
               : "its certificate is not trusted; see route.ca_file";
}
