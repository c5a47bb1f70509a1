/* Where settings come from: a file, then SHELFLIFE_SECTION_KEY variables, then flags. */
#pragma once

#include "config/settings.h"

/* Reads all three, the last winning. `arguments` follow the command's name and end with NULL. If
 * it `takes_operand`, one of them may be no flag. */
bool settings_load(struct settings *settings, char *const *arguments, bool takes_operand,
                   struct error *error);

bool settings_read_file(struct settings *settings, const char *path, struct error *error);
bool settings_read_environment(struct settings *settings, struct error *error);

/* The flags and settings, for --help. */
/* Of the settings that begin with one of the prefixes, which end with NULL; or with NULL, of all.
 */
void settings_write_help(struct text *out, const char *const *prefixes);
