/* Cross-origin resource sharing: which other sites' pages a browser lets read the answers. */
#pragma once

#include <microhttpd.h>

#include "base/string_list.h"

/* That each is * or like https://shop.example:8443. */
bool cors_check(const struct string_list *origins, struct error *error);

/* Whether it is a browser's question before a request, from one of the origins. */
bool cors_is_preflight(const struct string_list *origins, struct MHD_Connection *request,
                       const char *method);

void cors_add_headers(const struct string_list *origins, struct MHD_Connection *request,
                      const char *method, struct MHD_Response *response);
