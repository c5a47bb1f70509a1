/* Reads one HTTP/1.1 response, in whatever pieces it arrives. A backend always gives a
 * Content-Length, but a proxy in between may send chunks, or end the body by closing the
 * connection (RFC 9112, section 6.3). Private to http/router/. */
#pragma once

#include <stdint.h>

#include "base/text.h"

enum response_state {
    RESPONSE_STATUS_LINE,
    RESPONSE_HEADERS,
    RESPONSE_BODY,
    RESPONSE_BODY_UNTIL_CLOSE,
    RESPONSE_CHUNK_SIZE,
    RESPONSE_CHUNK,
    RESPONSE_CHUNK_END,
    RESPONSE_TRAILERS,
    RESPONSE_COMPLETE,
    RESPONSE_MALFORMED,
};

/* Starts zeroed. */
struct response {
    enum response_state state;
    unsigned status;
    bool closes; /* the connection cannot carry another request */
    bool has_length, is_chunked;
    uint64_t remaining;   /* of the body or the chunk */
    size_t framing_bytes; /* since the last of the body */
    size_t line_length;
    char line[128]; /* the start of the line that is being read */
};

/* Appends to `body` what belongs there. */
void response_read(struct response *response, const char *bytes, size_t length, struct text *body);

/* Tells it that the connection has been closed in good order. */
void response_end(struct response *response);
