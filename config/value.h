/* One setting's value, to and from text. Private to this folder. */
#pragma once

#include "config/settings.h"

bool value_parse(const struct setting *setting, struct settings *settings, const char *text,
                 struct error *error);
void value_write(const struct setting *setting, const struct settings *settings, struct text *out);
bool value_is_empty(const struct setting *setting, const struct settings *settings);
void value_free(const struct setting *setting, struct settings *settings);

/* What the setting takes, for the help: "cosine|l2|ip", "N" and so on. */
void value_write_form(const struct setting *setting, struct text *out);
