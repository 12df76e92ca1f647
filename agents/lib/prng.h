/* SplitMix64 (Steele, Lea and Flood, 2014). Engines draw from a seed that they are given, so that a
 * simulation can be repeated. */
#pragma once

#include <stdint.h>

struct prng {
    uint64_t state;
};

static inline uint64_t prng_next(struct prng *prng)
{
    uint64_t mixed = prng->state += UINT64_C(0x9e3779b97f4a7c15);

    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

static inline uint64_t prng_below(struct prng *prng, uint64_t bound)
{
    return bound > 0 ? prng_next(prng) % bound : 0;
}

/* Never 0, which the protocols keep for "none". */
static inline uint32_t prng_tag(struct prng *prng)
{
    return 1 + (uint32_t)prng_below(prng, UINT32_MAX);
}
