/* `shelflife demo FILE`: serves a user's own items, through the built-in broker. */
#pragma once

#include "config/settings.h"

bool demo_own_file(struct settings *settings, struct error *error);
