/* Admission to a bounded store that many users share (Choudhury and Hahne's dynamic thresholds, 1998).
 * Each may hold a multiple of what is still free, so greedy users get equal parts and leave room for
 * the others. One alone gets four fifths. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

static inline bool fair_share_admits(size_t cost, size_t held_by_user, size_t held_by_all, size_t budget)
{
    return held_by_all + cost <= budget && held_by_user < 4 * (budget - held_by_all);
}
