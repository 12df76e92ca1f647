/* A number that is advanced to make workers forget the paths that they have cached. That happens after every
 * change to a flow, a group, a table's subtables or a port's liveness, and also before the first sight of a
 * new rule, which may test bits that workers have been ignoring. */
#pragma once

#include <stdint.h>

#include <knit/util.h>

struct version {
    _Alignas(CACHE_LINE) _Atomic uint64_t number;
};

static inline void version_advance(struct version *version)
{
    atomic_fetch_add_explicit(&version->number, 1, memory_order_release); /* the agent's thread does it too */
}
