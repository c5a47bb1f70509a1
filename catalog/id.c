#include "catalog/id.h"

#include "base/json/number.h"
#include "base/utf8.h"

static bool check_length(size_t length, struct error *error)
{
    if (length == 0)
        return FAIL(error, ERROR_INVALID_ID, "the id is empty");
    return length <= MAX_ID_BYTES ||
           FAIL(error, ERROR_INVALID_ID, "the id has %zu bytes; the limit is %d", length,
                MAX_ID_BYTES);
}

bool id_from_bytes(struct id *id, const char *bytes, size_t length, struct error *error)
{
    if (!check_length(length, error))
        return false;
    if (!utf8_valid(bytes, length))
        return FAIL(error, ERROR_INVALID_ID, "the id is not valid UTF-8");
    memcpy(id->bytes, bytes, length);
    id->length = length;
    return true;
}

static bool id_from_number(struct id *id, const char *text, size_t length, struct error *error)
{
    size_t whole = *text == '-';
    while (whole < length && is_digit(text[whole]))
        whole++;
    /* 17.0 is how a data frame writes 17, but past 2^53 a float has already lost digits. */
    const int64_t exact = INT64_C(1) << 53;
    int64_t value;
    if (whole < length &&
        !(number_integer(text, length, &value) && value > -exact && value < exact))
        return FAIL(error, ERROR_INVALID_ID, "the id %.*s is not an exact integer",
                    length < 64 ? (int)length : 64, text);
    bool minus_zero = whole == 2 && memcmp(text, "-0", 2) == 0;
    return id_from_bytes(id, text + minus_zero, whole - minus_zero, error);
}

bool id_from_json(struct id *id, const cJSON *node, struct error *error)
{
    const struct json_numeric *number = json_numeric(node);
    if (number && !number->is_array)
        return id_from_number(id, number->text, number->length, error);
    if (!cJSON_IsString(node))
        return FAIL(error, ERROR_INVALID_ID, "the id must be a string or an integer, not %s",
                    json_kind(node));
    id->length = json_string_bytes(node->valuestring, id->bytes, sizeof id->bytes);
    return check_length(id->length, error);
}

int id_order(const char *a, size_t a_length, const char *b, size_t b_length)
{
    int order = memcmp(a, b, a_length < b_length ? a_length : b_length);
    return order ? order : (a_length > b_length) - (a_length < b_length);
}
