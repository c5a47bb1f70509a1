#include "base/region.h"

#include <errno.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"

#define SHORTEST_TRIM ((size_t)64 << 10) /* less is not worth a call, or a huge page's split */

static size_t whole_pages(size_t bytes)
{
    return (bytes + HUGE_PAGE - 1) & ~(HUGE_PAGE - 1);
}

size_t region_budget(void)
{
    size_t budget = 4 * (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur / 3 < budget)
        budget = limit.rlim_cur / 3;
    return budget;
}

bool region_reserve(struct region *region, size_t bytes, struct error *error)
{
    bytes = whole_pages(bytes);
    char *mapped = mmap(NULL, bytes + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED)
        return FAIL(error, ERROR_OUT_OF_MEMORY, "cannot reserve %zu MiB of address space: %s",
                    bytes >> 20, strerror(errno));
    size_t lead = whole_pages((uintptr_t)mapped) - (uintptr_t)mapped;
    if (lead)
        munmap(mapped, lead);
    munmap(mapped + lead + bytes, HUGE_PAGE - lead);
    /* A search reads at random, so huge pages spare it most TLB misses. The first stretch keeps
     * small pages, so that a small index stays small. */
    madvise(mapped + lead + HUGE_PAGE, bytes - HUGE_PAGE, MADV_HUGEPAGE);
    *region = (struct region){.base = mapped + lead, .reserved = bytes};
    return true;
}

bool region_grow(struct region *region, size_t bytes, struct error *error)
{
    if (bytes <= region->usable)
        return true;
    bytes = whole_pages(bytes);
    if (bytes > region->reserved)
        return FAIL(error, ERROR_OUT_OF_MEMORY, "out of address space; is ulimit -v set?");
    if (mprotect((char *)region->base + region->usable, bytes - region->usable,
                 PROT_READ | PROT_WRITE) != 0)
        return FAIL_MEMORY(error);
    region->usable = bytes;
    return true;
}

/* MADV_POPULATE_WRITE would hold the lock that other threads need to grow their heaps. */
void region_prefault(const struct region *region, size_t start, size_t end)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    for (size_t at = roundup(start, page); at < MIN(end, region->usable); at += page)
        ((volatile char *)region->base)[at] = 0;
}

void region_trim(struct region *region)
{
    if (region->usable > REGION_KEPT)
        madvise((char *)region->base + REGION_KEPT, region->usable - REGION_KEPT, MADV_DONTNEED);
}

void region_trim_unused(const struct region *region, size_t element_size, const bool *unused,
                        size_t count)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t run_start = 0;
    for (size_t i = 0; i <= count; i++) {
        if (i < count && unused[i])
            continue;
        size_t start = (run_start * element_size + page - 1) / page * page;
        size_t end = i * element_size / page * page;
        if (end >= start + SHORTEST_TRIM)
            madvise((char *)region->base + start, end - start, MADV_DONTNEED);
        run_start = i + 1;
    }
}

void region_release(struct region *region)
{
    if (region->base)
        munmap(region->base, region->reserved);
    *region = (struct region){0};
}
