/* A compiled tree as a subtable. It takes no new rules, but lets go of those that it has. */
#pragma once

#include "classifier/subtable.h"
#include "classifier/tree.h"

/* Takes over the tree. */
struct subtable *subtable_tree_create(const struct tree *tree);

bool subtable_tree_has(const struct subtable *subtable, uint32_t rule);
