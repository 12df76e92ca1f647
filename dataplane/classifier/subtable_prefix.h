/* Longest-prefix lookup for one family of rules, in a multibit trie that is changed in place. Its size
 * follows the number of rules, where rte_fib takes at least 16 MiB and has no RCU. */
#pragma once

#include "classifier/prefix_family.h"
#include "classifier/subtable.h"

/* Starts empty, with a root that suits about `expected` rules. */
struct subtable *subtable_prefix_create(const struct prefix_family *family, size_t expected);
