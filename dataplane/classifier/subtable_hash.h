/* Hash tables of rules. An exact one holds rules of one mask. A merged one (TupleMerge, Daly and
 * others, 2019) hashes on a looser mask, and so holds rules of every mask that includes it, as long
 * as few of them agree in the bits that it hashes. */
#pragma once

#include "classifier/subtable.h"

struct subtable *subtable_hash_create_exact(struct mask *mask, size_t expected);

/* It never refuses a rule whose mask is its own. */
struct subtable *subtable_hash_create_merged(struct mask *mask);
