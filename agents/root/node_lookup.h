/* Finds the node that a user means. */
#pragma once

#include <jansson.h>

#include "lib/error.h"

/* Returns the borrowed member of a topology's array of nodes that the word names. The first of these that any
 * node has decides: an ID in any case, an exact name, a name in any case, a decimal number that equals the
 * ID, and a datapath ID of 16 digits. If several nodes have it, the error lists them. */
json_t *node_lookup(json_t *nodes, const char *word, struct error *error);
