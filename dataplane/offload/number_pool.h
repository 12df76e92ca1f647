/* Hands out the numbers below a limit. Those that have been free longest come first. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "lib/memory.h"

struct number_pool {
    uint32_t limit;
    uint32_t next_new;
    uint32_t n_returned;
    uint32_t oldest;
    uint32_t *returned; /* a ring */
};

static inline void number_pool_init(struct number_pool *pool, uint32_t first, uint32_t limit)
{
    *pool = (struct number_pool){limit, first, .returned = memory_zeroed(limit * sizeof(uint32_t))};
}

static inline void number_pool_release(struct number_pool *pool)
{
    free(pool->returned);
}

static inline bool number_pool_take(struct number_pool *pool, uint32_t *number)
{
    if (pool->next_new < pool->limit) {
        *number = pool->next_new++;
        return true;
    }
    if (pool->n_returned == 0)
        return false;
    *number = pool->returned[pool->oldest];
    pool->oldest = (pool->oldest + 1) % pool->limit;
    pool->n_returned--;
    return true;
}

static inline void number_pool_return(struct number_pool *pool, uint32_t number)
{
    pool->returned[(pool->oldest + pool->n_returned++) % pool->limit] = number;
}
