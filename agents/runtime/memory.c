#include "runtime/memory.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime/log.h"

#define HUGEPAGE ((size_t)2 << 20)

static bool favours_speed;

void *memory_checked(void *allocated)
{
    if (!allocated) {
        LOG_ERROR("out of memory; raise the memory limit or install fewer rules");
        abort();
    }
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

void *memory_aligned(size_t size)
{
    size_t alignment = size >= HUGEPAGE ? HUGEPAGE : CACHE_LINE;
    size_t rounded = roundup(MAX(size, 1), alignment);
    void *block = memory_checked(aligned_alloc(alignment, rounded));

    if (alignment == HUGEPAGE)
        madvise(block, rounded, MADV_HUGEPAGE);
    return memset(block, 0, rounded);
}

void memory_favour_speed(void)
{
    favours_speed = true;
}

void *memory_reserve(size_t size)
{
    size_t mapped = roundup(size, HUGEPAGE) + HUGEPAGE;
    char *start =
        mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    size_t skipped = -(uintptr_t)start % HUGEPAGE;
    size_t kept = roundup(size, (size_t)getpagesize());
    char *block = (char *)memory_checked(start == MAP_FAILED ? NULL : start) + skipped;

    munmap(start, skipped);
    munmap(block + kept, mapped - skipped - kept);
    madvise(block, kept, MADV_HUGEPAGE);
    if (!favours_speed)
        madvise(block, MIN(kept, HUGEPAGE), MADV_NOHUGEPAGE);
    return block;
}
