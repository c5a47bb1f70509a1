#include "http/router/transfer.h"

#include <stdio.h>
#include <strings.h>

enum { LONGEST_PATH = 1024 };

bool backend_url(const char *given, char url[BACKEND_URL_SIZE], struct error *error)
{
    if (strchr(given, '@'))
        return FAIL(error, ERROR_USAGE,
                    "a backend's URL cannot hold a password; see http.api_key_file");
    bool has_scheme =
        strncasecmp(given, "http://", 7) == 0 || strncasecmp(given, "https://", 8) == 0;
    size_t length =
        (size_t)snprintf(url, BACKEND_URL_SIZE, "%s%s", has_scheme ? "" : "http://", given);
    bool ok = length < BACKEND_URL_SIZE && (has_scheme || !strstr(given, "://"));
    for (const char *at = given; *at; at++)
        ok &= *at > ' ' && *at <= '~' && !strchr("\"\\?#", *at);
    while (ok && url[length - 1] == '/')
        url[--length] = '\0';
    CURLU *parsed = curl_url();
    ok = ok && strstr(url, "://") && curl_url_set(parsed, CURLUPART_URL, url, 0) == CURLUE_OK;
    curl_url_cleanup(parsed);
    return ok || FAIL(error, ERROR_USAGE,
                      "the backend \"%.200s\" is not a URL like http://host:8080", given);
}

static size_t on_bytes(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    struct text *reply = &transfer->reply;
    account_open(transfer->account);
    text_append(reply, bytes, size * count);
    account_open(NULL);
    return reply->failed || reply->length > 2 * (size_t)MAX_REPLY_BYTES ? 0 : size * count;
}

static bool open_handle(struct transfer *transfer, const struct router_settings *settings)
{
    CURL *handle = transfer->handle = curl_easy_init();
    if (!handle)
        return false;
    curl_easy_setopt(handle, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_bytes);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
#if LIBCURL_VERSION_NUM >= 0x075700
    curl_easy_setopt(handle, CURLOPT_QUICK_EXIT, 1L); /* or withdrawing waits for a name lookup */
#endif
    curl_easy_setopt(handle, CURLOPT_PATH_AS_IS, 1L); /* an id may be ".." */
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    bool ok = curl_easy_setopt(handle, CURLOPT_PROXY, "") == CURLE_OK &&
              (!*settings->ca_file ||
               (curl_easy_setopt(handle, CURLOPT_CAINFO, settings->ca_file) == CURLE_OK &&
                curl_easy_setopt(handle, CURLOPT_CAPATH, NULL) == CURLE_OK));
    if (!ok) {
        curl_easy_cleanup(handle);
        transfer->handle = NULL;
    }
    return ok;
}

static bool add_header(struct transfer *transfer, const char *start, const char *value)
{
    if (!value)
        return true;
    char line[2 * LONGEST_PATH];
    *(char *)mempcpy(stpcpy(line, start), value, strlen(value)) = '\0';
    struct curl_slist *longer = curl_slist_append(transfer->headers, line);
    transfer->headers = longer ? longer : transfer->headers;
    return longer != NULL;
}

bool transfer_begin(struct transfer *transfer, CURLM *multi, const struct router_settings *settings,
                    struct destination destination)
{
    char url[BACKEND_URL_SIZE + LONGEST_PATH];
    snprintf(url, sizeof url, "%s%s", destination.url, destination.path);
    text_clear(&transfer->reply);
    curl_slist_free_all(transfer->headers);
    transfer->headers = NULL;
    if ((!transfer->handle && !open_handle(transfer, settings)) ||
        !add_header(transfer, "Expect:", "") || /* which would cost a round trip */
        !add_header(transfer, ROUTED_HEADER ": ", destination.identity) ||
        !add_header(transfer, "Authorization: Bearer ", keyring_api_key(settings->keyring)))
        return false;
    CURL *handle = transfer->handle;
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, transfer->headers);
    if (destination.body && destination.body->length) {
        curl_easy_setopt(handle, CURLOPT_POSTFIELDSIZE, (long)destination.body->length);
        curl_easy_setopt(handle, CURLOPT_POSTFIELDS, destination.body->bytes);
    } else {
        curl_easy_setopt(handle, CURLOPT_HTTPGET, 1L);
    }
    return curl_easy_setopt(handle, CURLOPT_URL, url) == CURLE_OK &&
           curl_multi_add_handle(multi, handle) == CURLM_OK;
}

struct transfer *transfer_take_ended(CURLM *multi, unsigned *status, const char **why)
{
    const CURLMsg *message = curl_multi_info_read(multi, &(int){0});
    if (!message)
        return NULL;
    char *transfer = NULL;
    long code = 0;
    curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &transfer);
    if (message->data.result == CURLE_OK)
        curl_easy_getinfo(message->easy_handle, CURLINFO_RESPONSE_CODE, &code);
    *status = (unsigned)code;
    *why = code == 401 ? "it refuses the router's key"
           : code      ? NULL
                       : curl_easy_strerror(message->data.result);
    return (struct transfer *)transfer;
}

void transfer_withdraw(struct transfer *transfer, CURLM *multi)
{
    if (transfer->handle)
        curl_multi_remove_handle(multi, transfer->handle);
}

void transfer_release(struct transfer *transfer)
{
    curl_easy_cleanup(transfer->handle);
    curl_slist_free_all(transfer->headers);
    text_free(&transfer->reply);
}
