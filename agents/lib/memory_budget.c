#include "lib/memory_budget.h"

#include <inttypes.h>
#include <stdatomic.h>

#include "lib/clock.h"
#include "lib/heap.h"
#include "lib/log.h"
#include "lib/memory_limits.h"

#define MIB (INT64_C(1) << 20)
#define LEAST_RESERVE (8 * MIB)
#define LEAST_AT_START (2 * LEAST_RESERVE)
#define MAX_ALLOWANCE (64 * MIB) /* between two looks, since a limit can be lowered */
#define REST_FACTOR 10           /* after a rejection, times what the look took */

size_t memory_budget_kept_for_reuse;

static atomic_bool is_started;
static int64_t allowance;
static uint64_t next_look_ns;

static int64_t left_to_map(const struct memory_limits *limits)
{
    return MIN(limits->writable_left, limits->addresses_left);
}

/* A third of what is in use stays in reserve, for rebuilding a table or rewriting the state. */
static int64_t reserve_for(int64_t in_use)
{
    return MAX(in_use, 0) / 3;
}

/* The heap's large free pieces are as good as memory that was never taken. Other freed memory needs no
 * reserve, and counts towards half of the reserve, since it may lie in pieces that are too small. */
static int64_t count_freed_as_spare(int64_t was_resident)
{
    bool is_exhausted;
    int64_t large = (int64_t)heap_release(&is_exhausted);
    struct memory_limits limits = memory_limits_measure();
    int64_t left = MIN(limits.resident_left, left_to_map(&limits) + large);
    int64_t small = (int64_t)memory_budget_kept_for_reuse;
    int64_t reserve;
    int64_t spare;

    if (is_exhausted) {
        int64_t n_free = (int64_t)heap_count_free();

        small += MAX(n_free - large, 0);
    }
    reserve = reserve_for(limits.resident - small);
    spare = left + MIN(small, reserve / 2) - reserve - LEAST_RESERVE;
    /* With more to be found next time, half of what was given back can be spent now. */
    return is_exhausted ? spare : MAX(spare, (was_resident - limits.resident) / 2);
}

static int64_t measure_spare(size_t size)
{
    struct memory_limits limits = memory_limits_measure();
    int64_t spare =
        MIN(limits.resident_left, left_to_map(&limits)) - reserve_for(limits.resident) - LEAST_RESERVE;

    return spare >= (int64_t)size ? spare : count_freed_as_spare(limits.resident);
}

bool memory_budget_can_spare(size_t size)
{
    struct memory_limits limits;

    if (!is_started)
        return true;
    limits = memory_limits_measure();
    return MIN(limits.resident_left, left_to_map(&limits)) - reserve_for(limits.resident) / 4 -
               LEAST_RESERVE / 2 >=
           (int64_t)size;
}

size_t memory_budget_spare_addresses(void)
{
    struct memory_limits limits = memory_limits_measure();
    int64_t spare = limits.addresses_left - reserve_for(limits.resident) - LEAST_RESERVE;

    return (size_t)MIN((uint64_t)MAX(spare, 0), SIZE_MAX);
}

bool memory_budget_check_start(struct error *error)
{
    struct memory_limits limits = memory_limits_measure();
    int64_t lacking = LEAST_AT_START - left_to_map(&limits);

    return lacking <= 0 ||
           ERROR_SET(error, "memory is short by at least %" PRId64 " MiB; raise %s", howmany(lacking, MIB),
                     limits.addresses_left < LEAST_AT_START
                         ? "the limit on address space (ulimit -v)"
                         : "the limit on data (ulimit -d), or the system's commit limit");
}

void memory_budget_start(void)
{
    is_started = true;
}

bool memory_budget_admits(size_t size)
{
    uint64_t began_ns;
    int64_t spare;

    if (!is_started)
        return true;
    if ((int64_t)size <= allowance) {
        allowance -= (int64_t)size;
        return true;
    }
    began_ns = clock_now_ns();
    if (began_ns < next_look_ns)
        return false;
    spare = measure_spare(size) - (int64_t)size;
    if (spare >= 0) {
        allowance = MIN(spare / 2, MAX_ALLOWANCE);
        return true;
    }
    allowance = MIN(MAX(spare + (int64_t)size, 0) / 2, MAX_ALLOWANCE);
    next_look_ns = began_ns + REST_FACTOR * (clock_now_ns() - began_ns);
    LOG_WARNING("memory is short, so a request is refused; delete rules, or raise the limit");
    return false;
}
