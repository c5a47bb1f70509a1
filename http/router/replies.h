/* The shards' answers to one round of a fan-out, parsed. Private to http/router/. */
#pragma once

#include "http/router/fanout.h"

/* The first refusal, which any other shard would repeat, or NULL. */
const struct shard_request *replies_find_refusal(const struct fanout *fanout);

/* Their size in all. */
size_t replies_bytes(const struct fanout *fanout);

/* Raises `*snapshot` to the reply's. */
bool reply_parse(const struct shard_request *part, struct json *json, int64_t *snapshot,
                 struct error *error);
bool reply_parse_piece(struct json *json, const char *text, size_t length, struct error *error);
bool refuse_reply(struct error *error);

/* Writes a member of a reply or a query as it came, and a comma. */
void write_member(struct text *out, const cJSON *member);

/* Writes the member `warnings`, with a comma before it, about the fields that every shard lacks.
 * An answer may be NULL. */
void write_common_warnings(const cJSON *const *answers, uint32_t shards, struct text *out);
