#include "classifier/arena.h"

#include "runtime/memory.h"

uint32_t arena_allocate(struct arena *arena, unsigned n_lines)
{
    uint32_t line = arena->free_runs[n_lines];

    if (line) {
        arena->free_runs[n_lines] = *(uint32_t *)arena_at(arena, line);
        return line;
    }
    if (!arena->lines) {
        arena->lines = memory_reserve((size_t)arena->capacity * CACHE_LINE);
        arena->used = 1;
    }
    if (arena->capacity - arena->used < n_lines)
        return 0;
    line = arena->used;
    arena->used += n_lines;
    return line;
}

void arena_release(struct arena *arena, void *run, unsigned n_lines)
{
    *(uint32_t *)run = arena->free_runs[n_lines];
    arena->free_runs[n_lines] = arena_number(arena, run);
}
