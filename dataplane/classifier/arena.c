#include "classifier/arena.h"

#include <sys/mman.h>

#include "lib/clock.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"

#define GROWTH_SIZE ((size_t)2 << 20)
#define GROWTH_LINES (GROWTH_SIZE / CACHE_LINE)
#define SHARE 3 /* of spare address space, it takes a third */
#define REST_NS (100 * NS_PER_MS)

struct arena_array {
    struct arena_array *next;
    void *items;
    size_t item_size;
};

static bool commit_array(const struct arena *arena, const struct arena_array *array, size_t n_lines)
{
    return memory_commit(array->items, arena->capacity * array->item_size, n_lines * array->item_size);
}

bool arena_open(struct arena *arena, size_t array_bytes)
{
    size_t capacity;
    uint8_t *lines;

    if (arena->lines)
        return true;
    capacity = memory_budget_spare_addresses() / SHARE / (CACHE_LINE + array_bytes);
    capacity = MIN(capacity / GROWTH_LINES * GROWTH_LINES, arena->capacity);
    lines = capacity > 0 ? memory_reserve_addresses(capacity * CACHE_LINE) : NULL;
    if (!lines)
        return false;
    if (!memory_commit(lines, capacity * CACHE_LINE, GROWTH_SIZE)) {
        munmap(lines, capacity * CACHE_LINE);
        return false;
    }
    arena->lines = lines;
    arena->capacity = capacity;
    arena->committed = MIN(capacity, GROWTH_LINES);
    arena->used = 1;
    return true;
}

void *arena_add_array(struct arena *arena, size_t item_size)
{
    struct arena_array *array = memory_zeroed(sizeof *array);

    *array =
        (struct arena_array){arena->arrays, memory_reserve_addresses(arena->capacity * item_size), item_size};
    arena->arrays = array;
    return memory_checked(array->items && commit_array(arena, array, arena->committed) ? array->items : NULL);
}

void arena_remove_array(struct arena *arena, void *items)
{
    struct arena_array **link = &arena->arrays;
    struct arena_array *array;

    while ((*link)->items != items)
        link = &(*link)->next;
    array = *link;
    *link = array->next;
    munmap(items, arena->capacity * array->item_size);
    free(array);
}

static bool commit_more(struct arena *arena)
{
    size_t n_lines = MIN(arena->committed + GROWTH_LINES, arena->capacity);

    if (n_lines == arena->committed || !memory_budget_can_spare(GROWTH_SIZE) ||
        !memory_commit(arena->lines, (size_t)arena->capacity * CACHE_LINE, n_lines * CACHE_LINE))
        return false;
    for (const struct arena_array *array = arena->arrays; array; array = array->next) {
        if (!commit_array(arena, array, n_lines))
            return false;
    }
    arena->committed = n_lines;
    return true;
}

/* Trying is slow, and a table that is being rebuilt would try for every rule. */
static bool grow(struct arena *arena)
{
    uint64_t now_ns = clock_now_ns();

    if (now_ns < arena->next_growth_ns)
        return false;
    if (arena->lines ? commit_more(arena) : arena_open(arena, 0))
        return true;
    arena->next_growth_ns = now_ns + REST_NS;
    return false;
}

uint32_t arena_allocate(struct arena *arena, unsigned n_lines)
{
    uint32_t line = arena->free_runs[n_lines];

    if (line) {
        arena->free_runs[n_lines] = *(uint32_t *)arena_at(arena, line);
        memory_budget_kept_for_reuse -= (size_t)n_lines * CACHE_LINE;
        return line;
    }
    if (arena->committed - arena->used < n_lines && !grow(arena))
        return 0;
    line = arena->used;
    arena->used += n_lines;
    return line;
}

void arena_release(struct arena *arena, void *run, unsigned n_lines)
{
    *(uint32_t *)run = arena->free_runs[n_lines];
    arena->free_runs[n_lines] = arena_number(arena, run);
    memory_budget_kept_for_reuse += (size_t)n_lines * CACHE_LINE;
}
