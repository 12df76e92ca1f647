/* Builds a decision tree. */
#pragma once

#include "classifier/tree.h"

/* For any thread. The source has at least one rule. False if `cancelled` was set meanwhile, or the tree
 * would be too large. */
bool tree_build(struct tree *tree, const struct tree_source *source, const atomic_bool *cancelled);

void tree_clear(struct tree *tree);
