/* Runs of cache lines at fixed addresses, named by 32-bit numbers: lookup structures hold numbers in
 * half the room of pointers. Line 0 is never handed out and stays zero. Only the control thread
 * allocates. */
#pragma once

#include <stdint.h>

#include <knit/util.h>

#define ARENA_MAX_RUN 3

struct arena {
    uint8_t *lines;
    uint32_t capacity;
    uint32_t used;
    uint32_t free_runs[ARENA_MAX_RUN + 1]; /* by length; a free run holds the number of the next */
};

/* Returns 0 when the arena is full. The run's contents are undefined. */
uint32_t arena_allocate(struct arena *arena, unsigned n_lines);
void arena_release(struct arena *arena, void *run, unsigned n_lines);

static inline void *arena_at(const struct arena *arena, uint32_t line)
{
    return arena->lines + (size_t)line * CACHE_LINE;
}

static inline uint32_t arena_number(const struct arena *arena, const void *run)
{
    return (uint32_t)(((const uint8_t *)run - arena->lines) / CACHE_LINE);
}
