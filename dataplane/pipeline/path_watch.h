/* Tells whether a change to a flow can concern any of a worker's translated paths.
 *
 * Flows that come and go tend to share a few masks. Once a flow with some mask has changed in a table, that
 * probe is watched: each later path through the table leaves a mark, the hash of its key under the probe, in
 * a Bloom filter. A change whose hash has no mark matches no cached path's key. All zeros is an empty watch.
 */
#pragma once

#include "tables/version.h"

#define WATCH_MAX_PROBES 16
#define WATCH_FILTER_WORDS 131072

struct path_watch {
    unsigned n_added; /* the latest probes are kept */
    bool has_marks;
    struct change_probe probes[WATCH_MAX_PROBES];
    uint64_t filter[WATCH_FILTER_WORDS];
};

/* If it returns true, the caller must void the paths through the change's table. */
bool path_watch_is_concerned(struct path_watch *watch, const struct flow_change *change);

/* Writes the marks of one lookup, at most WATCH_MAX_PROBES, and counts them. */
unsigned path_watch_make_marks(const struct path_watch *watch, unsigned table, const struct flow_key *key,
                               uint64_t *marks);

void path_watch_add_marks(struct path_watch *watch, const uint64_t *marks, unsigned n);

/* For when all paths have gone. */
void path_watch_clear_marks(struct path_watch *watch);
