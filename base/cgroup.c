#include "base/cgroup.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/file.h"

#define UNLIMITED_MEMORY 0x1p60 /* v1 writes a huge number where v2 writes "max" */

/* The file's first or second number, or 0. */
static double read_number(const char *folder, const char *name, bool second)
{
    char path[PATH_MAX + 32], line[64], *rest;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    if (!file_read_line(path, line, sizeof line))
        return 0;
    double first = strtod(line, &rest);
    return second ? strtod(rest, NULL) : first;
}

static void lower_memory(struct cgroup_limits *limits, double memory)
{
    if (memory > 0 && memory < UNLIMITED_MEMORY &&
        (!limits->memory || (uint64_t)memory < limits->memory))
        limits->memory = (uint64_t)memory;
}

static void lower(struct cgroup_limits *limits, const char *folder)
{
    double quota =
        read_number(folder, "cpu.max", false) + read_number(folder, "cpu.cfs_quota_us", false);
    double period =
        read_number(folder, "cpu.max", true) + read_number(folder, "cpu.cfs_period_us", false);
    if (quota > 0 && period > 0 && (limits->cores == 0 || quota / period < limits->cores))
        limits->cores = quota / period;
    lower_memory(limits, read_number(folder, "memory.max", false));
    lower_memory(limits, read_number(folder, "memory.high", false));
    lower_memory(limits, read_number(folder, "memory.limit_in_bytes", false));
}

/* A line is NUMBER:CONTROLLERS:PATH, with no controllers under v2. A container may see only the end
 * of that path, at the top of the mount, which is why a folder that is not there ends nothing. */
static void follow(struct cgroup_limits *limits, const char *root, char *line)
{
    char *controllers = strchr(line, ':'),
         *path = controllers ? strchr(controllers + 1, ':') : NULL;
    char folder[PATH_MAX];
    if (!path)
        return;
    *path++ = '\0';
    int top = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s", root, controllers + 1);
    if (top < 0 || (size_t)top >= sizeof folder)
        return;
    snprintf(folder + top, sizeof folder - (size_t)top, "%.*s", (int)strcspn(path, "\n"), path);
    for (char *slash = folder + strlen(folder); slash; slash = strrchr(folder + top, '/')) {
        *slash = '\0';
        lower(limits, folder);
    }
}

struct cgroup_limits cgroup_limits(const char *root)
{
    struct cgroup_limits limits = {0};
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *file = fopen(line, "re");
    while (file && fgets(line, sizeof line, file))
        follow(&limits, root, line);
    if (file)
        fclose(file);
    return limits;
}
