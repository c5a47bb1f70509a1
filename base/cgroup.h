/* The limits that a container or systemd sets on this process, through its cgroup and those above.
 */
#pragma once

#include <stdint.h>

/* Each is 0 where there is none. */
struct cgroup_limits {
    double cores;
    uint64_t memory;
};

/* Of cgroups v2 or v1. The root, under which /proc and /sys are, is empty except in tests. */
struct cgroup_limits cgroup_limits(const char *root);
