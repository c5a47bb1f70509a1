/* What a command prints as its result. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/* Writes to standard output, and frees the text. */
bool print_text(struct text *text, struct error *error);
