/* A place to listen: "host:port", "[::1]:port", ":port" for every interface, or a port alone for
 * loopback. Port 0 lets the system pick one. */
#pragma once

#include "base/error.h"

enum { ADDRESS_SIZE = 272 };

struct address {
    char host[256];
    int port;
    bool is_any; /* it was given without a host, and so includes IPv6 */
};

bool address_parse(struct address *address, const char *text, struct error *error);
void address_format(const struct address *address, char out[ADDRESS_SIZE]);
