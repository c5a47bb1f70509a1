/* Finds the fields that a query names in vain. */
#pragma once

#include "catalog/query/reader.h"

enum { SUGGESTION_SIZE = 64 };

/* Whether any item that is active, or is about to be, has it. */
bool reader_has_field(struct reader *reader, const char *path);

/* The most similar path among a few items; empty if none is close. */
void reader_suggest_field(struct reader *reader, const char *path,
                          char suggestion[SUGGESTION_SIZE]);
