#include "http/router/trust.h"

#include <gnutls/x509.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"

#define RELOAD_AFTER (10 * MINUTE)
#define RELOAD_AFTER_REFUSAL (2 * SECOND)

/* OpenSSL's programs also trust what is in this folder and not in the bundle. */
#define SYSTEM_FOLDER "/etc/ssl/certs"

static const char unreadable[] = "its certificate cannot be read";

static bool add_certificates(gnutls_certificate_credentials_t credentials, const char *file)
{
    const gnutls_x509_crt_fmt_t pem = GNUTLS_X509_FMT_PEM;
    if (*file)
        return gnutls_certificate_set_x509_trust_file(credentials, file, pem) > 0;
    bool has_bundle = gnutls_certificate_set_x509_system_trust(credentials) > 0;
    return gnutls_certificate_set_x509_trust_dir(credentials, SYSTEM_FOLDER, pem) > 0 || has_bundle;
}

static struct trust *load(const char *file)
{
    struct trust *trust = calloc(1, sizeof *trust);
    if (!trust || gnutls_certificate_allocate_credentials(&trust->credentials) < 0) {
        free(trust);
        return NULL;
    }
    trust->references = 1;
    if (add_certificates(trust->credentials, file))
        return trust;
    trust_release(trust);
    return NULL;
}

/* While the file is being replaced, the old certificates stand. */
struct trust *trust_acquire(struct trust **latest, const char *file)
{
    if (!*latest || clock_steady() - (*latest)->loaded_at >
                        ((*latest)->has_refused ? RELOAD_AFTER_REFUSAL : RELOAD_AFTER)) {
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
static bool has_only_common_name(gnutls_x509_crt_t leaf, const char *host)
{
    char name[1024];
    int kind = 0;
    for (unsigned i = 0; kind >= 0 && kind != GNUTLS_SAN_DNSNAME && kind != GNUTLS_SAN_IPADDRESS;
         i++)
        kind = gnutls_x509_crt_get_subject_alt_name(leaf, i, name, &(size_t){sizeof name}, NULL);
    size_t length = sizeof name;
    return kind == GNUTLS_E_REQUESTED_DATA_NOT_AVAILABLE &&
           gnutls_x509_crt_get_dn_by_oid(leaf, GNUTLS_OID_X520_COMMON_NAME, 0, 0, name, &length) ==
               0 &&
           length == strlen(host) && memcmp(name, host, length) == 0;
}

static const char *check_chain(const struct trust *trust, gnutls_session_t session,
                               gnutls_x509_crt_t leaf, const char *host)
{
    gnutls_typed_vdata_st wanted[] = {
        {GNUTLS_DT_DNS_HOSTNAME, (unsigned char *)host},
        {GNUTLS_DT_KEY_PURPOSE_OID, (unsigned char *)GNUTLS_KP_TLS_WWW_SERVER}};
    gnutls_x509_trust_list_t trusted;
    gnutls_certificate_get_trust_list(trust->credentials, &trusted);
    unsigned faults;
    /* GnuTLS sees that the peer's own certificate is a trusted one only if it comes alone. */
    if (gnutls_certificate_verify_peers(session, wanted, 2, &faults) < 0 ||
        (faults & GNUTLS_CERT_SIGNER_NOT_FOUND &&
         gnutls_x509_trust_list_verify_crt2(trusted, &leaf, 1, wanted, 2, 0, &faults, NULL) < 0))
        return unreadable;
    if (!faults)
        return NULL;
    if (faults == (GNUTLS_CERT_INVALID | GNUTLS_CERT_UNEXPECTED_OWNER))
        return has_only_common_name(leaf, host) ? NULL : "its certificate is for another host";
    return faults & (GNUTLS_CERT_EXPIRED | GNUTLS_CERT_NOT_ACTIVATED)
               ? "its certificate has expired, or is not yet valid"
               : "its certificate is not trusted; see route.ca_file";
}

const char *trust_check(struct trust *trust, gnutls_session_t session, const char *host)
{
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &(unsigned){0});
    gnutls_x509_crt_t leaf;
    if (!chain || gnutls_x509_crt_init(&leaf) < 0)
        return unreadable;
    const char *why = gnutls_x509_crt_import(leaf, chain, GNUTLS_X509_FMT_DER) == 0
                          ? check_chain(trust, session, leaf, host)
                          : unreadable;
    gnutls_x509_crt_deinit(leaf);
    trust->has_refused |= why != NULL;
    return why;
}
