/* Hash tables of rules. An exact one holds rules of one shape. A merged one (TupleMerge, Daly and
 * others, 2019) hashes on a looser shape, and so holds rules of every shape that includes it, as long
 * as few of them agree in the bits that it hashes. */
#pragma once

#include "classifier/subtable.h"

struct part *part_hash_create_exact(struct shape *shape, size_t expected);

/* It never refuses a rule whose shape is its own. */
struct part *part_hash_create_merged(struct shape *shape);
