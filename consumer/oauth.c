#include "consumer/oauth.h"

#include "base/base64.h"
#include "base/clock.h"
#include "base/file.h"
#include "base/json/number.h"
#include "base/json/parse.h"

#define SETTING "kafka.oauth_token_file"

/* librdkafka asks again after 80% of a token's life. No token is said to last longer than this, so
 * one that is replaced early, or whose expiry cannot be read, is also picked up. */
#define LONGEST_LIFE MINUTE

/* A JWT is header.claims.signature. Returns TIME_NEVER for any other token. */
static int64_t expiry_of(const char *token)
{
    const char *dot = strchr(token, '.');
    char *claims = dot ? strndup(dot + 1, strcspn(dot + 1, ".")) : NULL;
    struct json json = {0};
    struct error error;
    const char *text;
    size_t length;
    double seconds;
    bool known = claims && base64_decode(claims, claims, strlen(claims), &length) &&
                 json_parse(&json, claims, length, &error) &&
                 json_scalar(json_member(json.root, "exp"), &text, &length) &&
                 number_scan(text, text + length, &seconds) && seconds >= 0 && seconds < 1e12;
    json_free(&json);
    free(claims);
    return known ? (int64_t)(seconds * SECOND) : TIME_NEVER;
}

static bool set_token(rd_kafka_t *kafka, char *token, const char *path, struct error *error)
{
    char reason[200];
    token += strspn(token, " \t\r\n");
    token[strcspn(token, "\r\n")] = '\0';
    if (strncmp(token, "Bearer ", strlen("Bearer ")) == 0)
        token += strlen("Bearer ");
    token[strcspn(token, " \t")] = '\0';
    int64_t now = clock_wall(), expiry = expiry_of(token);
    if (!*token || expiry <= now)
        return FAIL(error, ERROR_USAGE, SETTING ": %s %s", path,
                    *token ? "has a token that has expired" : "is empty");
    expiry = expiry < now + LONGEST_LIFE ? expiry : now + LONGEST_LIFE;
    return !rd_kafka_oauthbearer_set_token(kafka, token, expiry / MILLISECOND, "shelflife", NULL, 0,
                                           reason, sizeof reason) ||
           FAIL(error, ERROR_USAGE, SETTING ": %s: %s", path, reason);
}

bool oauth_load_token(rd_kafka_t *kafka, const char *path, struct error *error)
{
    struct text contents = {0};
    bool ok = file_read_secret(SETTING, path, &contents, error) &&
              set_token(kafka, contents.bytes, path, error);
    text_free(&contents);
    return ok;
}
