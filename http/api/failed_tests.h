/* The tests of a filter or a targeting that an explained item fails, as JSON. Private to http/. */
#pragma once

#include "catalog/query/explain.h"

/* Writes the member `failed_tests` with a comma before it, if the explanation has such tests:
 *
 *   [{"field":"age","test":{"$gte":18},"value":"31"}] */
void write_failed_tests(struct text *out, const struct explanation *explanation);
