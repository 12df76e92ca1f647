#include "lib/memory.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lib/log.h"

#define HUGEPAGE ((size_t)2 << 20)

static bool favours_speed;

void memory_run_out(void)
{
    LOG_ERROR(
        "out of memory; raise the limit on memory or address space (ulimit -v), or install fewer rules");
    _exit(EXIT_FAILURE);
}

void *memory_checked(void *allocated)
{
    if (!allocated)
        memory_run_out();
    return allocated;
}

void *memory_zeroed(size_t size)
{
    return memory_checked(calloc(1, MAX(size, 1)));
}

void *memory_resize(void *old, size_t size)
{
    return memory_checked(realloc(old, MAX(size, 1)));
}

char *memory_format(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        text = NULL;
    va_end(arguments);
    return memory_checked(text);
}

void *memory_aligned_in_steps(size_t size, void (*pause)(void))
{
    size_t alignment = size >= HUGEPAGE ? HUGEPAGE : CACHE_LINE;
    size_t rounded = roundup(MAX(size, 1), alignment);
    char *block = memory_checked(aligned_alloc(alignment, rounded));

    if (alignment != HUGEPAGE)
        return memset(block, 0, rounded);
    madvise(block, rounded, MADV_HUGEPAGE);
    for (size_t at = 0; at < rounded; at += HUGEPAGE) {
        memset(block + at, 0, HUGEPAGE);
        if (pause)
            pause();
    }
    return block;
}

void *memory_aligned(size_t size)
{
    return memory_aligned_in_steps(size, NULL);
}

void memory_favour_speed(void)
{
    favours_speed = true;
}

static void *map(size_t size, int protection)
{
    size_t mapped = roundup(size, HUGEPAGE) + HUGEPAGE;
    char *start = mmap(NULL, mapped, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    size_t skipped = -(uintptr_t)start % HUGEPAGE;
    size_t kept = roundup(size, (size_t)getpagesize());
    char *block;

    if (start == MAP_FAILED)
        return NULL;
    block = start + skipped;
    munmap(start, skipped);
    munmap(block + kept, mapped - skipped - kept);
    madvise(block, kept, MADV_HUGEPAGE);
    if (!favours_speed)
        madvise(block, MIN(kept, HUGEPAGE), MADV_NOHUGEPAGE);
    return block;
}

void *memory_reserve(size_t size)
{
    return memory_checked(map(size, PROT_READ | PROT_WRITE));
}

void *memory_reserve_addresses(size_t size)
{
    return map(size, PROT_NONE);
}

bool memory_commit(void *reserved, size_t size, size_t needed)
{
    return mprotect(reserved, MIN(size, roundup(needed, HUGEPAGE)), PROT_READ | PROT_WRITE) == 0;
}
