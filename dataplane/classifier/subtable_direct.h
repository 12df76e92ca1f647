/* A direct index: rules of one mask that differ only within a short run of bits, such as a port
 * number, a VLAN ID or an MPLS label. One rule alone is an index of no bits. */
#pragma once

#include "classifier/subtable.h"

/* An empty index with a slot for each of the rules. NULL if the rules differ in too many bits. */
struct subtable *subtable_direct_create(const uint32_t *rules, size_t n);
