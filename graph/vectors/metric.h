/* How vectors are compared. */
#pragma once

enum metric { METRIC_COSINE, METRIC_L2, METRIC_IP };

/* Indexed by metric; ends with NULL. */
extern const char *const metric_names[];
