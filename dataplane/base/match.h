/* A set of packets: those whose key equals `value` wherever `mask` has a bit. */
#pragma once

#include <stdbool.h>

#include "base/flow_key.h"

struct match {
    struct flow_key value; /* zero outside the mask */
    struct flow_key mask;
};

/* Whether every packet of `inner` is also in `outer`. */
static inline bool match_contains(const struct match *outer, const struct match *inner)
{
    uint64_t wrong = 0;

    for (unsigned i = 0; i < KEY_WORDS; i++)
        wrong |=
            outer->mask.words[i] & (~inner->mask.words[i] | (outer->value.words[i] ^ inner->value.words[i]));
    return wrong == 0;
}

static inline bool match_overlaps(const struct match *a, const struct match *b)
{
    uint64_t apart = 0;

    for (unsigned i = 0; i < KEY_WORDS; i++)
        apart |= a->mask.words[i] & b->mask.words[i] & (a->value.words[i] ^ b->value.words[i]);
    return apart == 0;
}
