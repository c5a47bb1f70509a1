#include "base/memory.h"

#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/file.h"

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

void *memory_zeroed(size_t bytes, struct error *error)
{
    bytes = (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    void *memory = aligned_alloc(CACHE_LINE, bytes);
    if (!memory) {
        (void)FAIL_MEMORY(error);
        return NULL;
    }
    return memset(memory, 0, bytes);
}

#ifdef WITH_ADDRESS_SANITIZER
/* It sees neither an overrun of a mapping, nor the pointers in one. */
void *memory_untouched(size_t bytes, struct error *error)
{
    return memory_zeroed(bytes, error);
}

void memory_unmap(void *memory, size_t bytes)
{
    (void)bytes;
    free(memory);
}
#else
void *memory_untouched(size_t bytes, struct error *error)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory != MAP_FAILED)
        return memory;
    (void)FAIL_MEMORY(error);
    return NULL;
}

void memory_unmap(void *memory, size_t bytes)
{
    munmap(memory, bytes);
}
#endif

static bool allows_huge_pages;

static void read_huge_page_setting(void)
{
    char setting[64];
    allows_huge_pages =
        file_read_line("/sys/kernel/mm/transparent_hugepage/enabled", setting, sizeof setting) &&
        !strstr(setting, "[never]");
}

/* MADV_COLLAPSE, of Linux 6.1, takes no notice of the system's setting by itself. */
void memory_use_huge_page(const void *address)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_huge_page_setting);
    if (allows_huge_pages)
        madvise((char *)address - (uintptr_t)address % HUGE_PAGE, HUGE_PAGE, MADV_COLLAPSE);
}

size_t memory_resident(void)
{
    char line[128];
    const char *second =
        file_read_line("/proc/self/statm", line, sizeof line) ? strchr(line, ' ') : NULL;
    return second ? strtoul(second, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE) : 0;
}

enum { KEPT_PER_ARENA = 8 << 20, GLIBC_KEPT_PER_ARENA = 128 << 10 };

void memory_keep_little(void)
{
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, 4 << 20);
    mallopt(M_TRIM_THRESHOLD, KEPT_PER_ARENA);

    /* One arena for each 512 MiB, since each reserves 64 MiB. */
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        mallopt(M_ARENA_MAX, (int)(limit.rlim_cur >> 29) + 1);
#endif
}

void memory_keep_nothing(bool keeps_nothing)
{
#ifdef __GLIBC__
    mallopt(M_TRIM_THRESHOLD, keeps_nothing ? GLIBC_KEPT_PER_ARENA : KEPT_PER_ARENA);
#else
    (void)keeps_nothing;
#endif
}

void memory_trim(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
