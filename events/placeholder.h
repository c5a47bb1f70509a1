/* What Debezium sends for a large column that an update has not changed. Private to events/. */
#pragma once

#include "base/json/parse.h"

bool is_placeholder(const cJSON *node);
