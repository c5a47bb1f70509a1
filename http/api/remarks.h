/* What an answer says besides its results: `explain` and `warnings`. Each is written as a member
 * that begins with a comma. Private to http/. */
#pragma once

#include "catalog/query/explain.h"
#include "http/api/query.h"

/* Leaves the object open. Without a `message`, it has one for a reason that depends on the other
 * results, or for REASON_RETURNED at that place. */
void begin_explanation(struct text *out, const struct request *request, enum reason reason,
                       uint32_t place, const char *message);

/* Leaves the object open too. */
void write_explanation(struct text *out, const struct request *request,
                       const struct explanation *explanation);

/* Within a snapshot. For a router, it also lists the `absent_fields` that they are about. */
void write_field_warnings(struct session *session, const struct query *query, struct text *out);
