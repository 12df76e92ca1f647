/* A compiled tree as a part. It takes no new rules, but lets go of those that it has. */
#pragma once

#include "classifier/subtable.h"
#include "classifier/tree.h"

/* Takes over the tree. */
struct part *part_tree_create(const struct tree *tree);

bool part_tree_has(const struct part *part, uint32_t rule);
