/* Files of a kind that is not read. */
#pragma once

#include "cli/files/input.h"

/* Fails for those, by the input's first bytes, with a command that converts it where there is one.
 */
bool foreign_check(const struct input *input, struct error *error);

/* The same, for a zip file that holds no arrays. */
bool foreign_refuse_zip(const struct input *input, bool is_workbook, struct error *error);

/* In single quotes. */
void shell_quote(struct text *out, const char *bytes, size_t length);
