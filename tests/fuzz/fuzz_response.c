/* A backend's response must read the same in whatever pieces it arrives. */
#include "http/router/response.h"
#include "tests/fuzz/fuzz.h"

static struct response read_in_pieces(const char *bytes, size_t size, size_t piece,
                                      struct text *body)
{
    struct response response = {0};
    for (size_t at = 0; at < size; at += piece)
        response_read(&response, bytes + at, size - at < piece ? size - at : piece, body);
    response_end(&response);
    return response;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error = {0};
    struct text whole = {0};
    struct response expected = read_in_pieces((const char *)data, size, size, &whole);
    for (size_t piece = 1; piece < 10; piece += 4) {
        struct text body = {0};
        struct response found = read_in_pieces((const char *)data, size, piece, &body);
        insist(found.state == expected.state && found.status == expected.status &&
               found.closes == expected.closes && body.length == whole.length &&
               (!body.length || memcmp(body.bytes, whole.bytes, body.length) == 0));
        text_free(&body);
    }
    text_free(&whole);
    return 0;
}
