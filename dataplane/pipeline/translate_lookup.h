/* The translator's search of one table, with its conjunctive flows. */
#pragma once

#include "pipeline/translation.h"

/* The best rule for the translation's key, which must be fresh, or 0. Counts the packet, and notes the lookup
 * for the cache. May fail the packet. */
uint32_t translate_lookup(struct translation *translation, unsigned table);
