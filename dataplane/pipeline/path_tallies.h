/* Hits that have been counted only for their paths, so that a hit costs the same however many rules its path
 * has. The rules and tables are credited later. All zeros is empty. */
#pragma once

#include "pipeline/itineraries.h"
#include "pipeline/packet.h"

/* Only for the paths in a cache's first lines. Among more paths, few are hit twice before they are credited.
 */
#define TALLY_LINES 8192

struct path_tallies {
    uint32_t n_packets;
    uint64_t by_line[TALLY_LINES]; /* in which a path starts: its packets above its bytes */
    uint8_t start_in_line[TALLY_LINES];
};

/* In the functions below, `lines` is where the cache's entries start. */

/* Call for each new path within TALLY_LINES. */
void path_tallies_place(struct path_tallies *tallies, const void *lines, const struct path *path);

/* Paths may be NULL. False if the tallies are full, and must be credited before the next call. */
bool path_tallies_add(struct path_tallies *tallies, const void *lines, const struct packet *packets,
                      const struct path *const *paths, unsigned n);

/* For the first `n_lines`, which hold all that have been added. */
void path_tallies_credit(struct path_tallies *tallies, const void *lines, unsigned n_lines,
                         const struct itineraries *itineraries, struct table_counters *counters);
