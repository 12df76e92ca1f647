/* The entries that one with the same match and a higher priority hides. They form a digital search tree on
 * their priorities, so no call takes more than a few dozen steps. NULL is an empty tree. */
#pragma once

#include "classifier/entry.h"

/* No entry in the tree has its priority. */
void shadowed_insert(struct classifier_entry **root, struct classifier_entry *entry);
void shadowed_remove(struct classifier_entry **root, struct classifier_entry *entry);

/* The entry with the highest rank below this one, or NULL. */
struct classifier_entry *shadowed_below(struct classifier_entry *root, uint32_t rank);
