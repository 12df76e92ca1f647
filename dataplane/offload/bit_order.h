/* The order in which the entries' trie tests the key's bits.
 *
 * Each bit has a depth. Fields that rules test whole or not at all come first. Then the addresses take turns,
 * each from its highest bit down, so that a short prefix of any of them narrows a search. */
#pragma once

#include "base/match.h"

#define BIT_DEPTHS 192
#define BIT_POSITIONS (BIT_DEPTHS * sizeof(struct flow_key))

/* Positions sort by depth, and then by the byte in the key. */
static inline unsigned bit_depth(unsigned position)
{
    return position / sizeof(struct flow_key);
}

/* For each depth, the bits with a lower one. */
extern struct flow_key bits_above[BIT_DEPTHS + 1];

/* Call before anything else here is used. */
void bit_order_init(void);

/* The position of the first bit that the two test differently, or BIT_POSITIONS if they are equal. */
unsigned bit_order_first_difference(const struct match *one, const struct match *other);

/* 0 or 1, or BIT_WILD if the match does not test it. */
#define BIT_WILD 2
unsigned bit_order_read(const struct match *match, unsigned position);
