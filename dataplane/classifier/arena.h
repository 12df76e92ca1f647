/* Runs of cache lines at fixed addresses, named by 32-bit numbers: lookup structures hold numbers in
 * half the room of pointers. Line 0 is never handed out and stays zero. Only the control thread
 * allocates. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <knit/util.h>

#define ARENA_MAX_RUN 4

struct arena {
    uint8_t *lines;
    uint32_t capacity; /* a limit on address space lowers it */
    uint32_t committed;
    uint32_t used;
    uint32_t free_runs[ARENA_MAX_RUN + 1]; /* by length; a free run holds the number of the next */
    struct arena_array *arrays;
    uint64_t next_growth_ns; /* after one that failed */
};

/* Reserves its address space, unless it has some. It leaves room for arrays that take `array_bytes` for each
 * line. False if there is none; it then tries again when asked for lines. */
bool arena_open(struct arena *arena, size_t array_bytes);

/* A zeroed array with an item for each line that is handed out, at a fixed address. For the start, once the
 * arena is open. */
void *arena_add_array(struct arena *arena, size_t item_size);
void arena_remove_array(struct arena *arena, void *items);

/* Returns 0 when the arena is full, or memory is short. The run's contents are undefined. */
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
