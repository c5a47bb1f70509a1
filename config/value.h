/* One setting's value, to and from text. Private to config/. */
#pragma once

#include "config/settings.h"

bool value_parse(const struct setting *setting, struct settings *settings, const char *text,
                 struct error *error);

/* Adds to a SETTING_LIST. */
bool value_extend(const struct setting *setting, struct settings *settings, const char *text,
                  struct error *error);

void value_write(const struct setting *setting, const struct settings *settings, struct text *out);
bool value_is_empty(const struct setting *setting, const struct settings *settings);
void value_free(const struct setting *setting, struct settings *settings);
