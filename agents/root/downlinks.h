/* A root's ends of its switches' streams: at most one for each node on the map and each controller. No I/O.
 */
#pragma once

#include "lib/token_bucket.h"
#include "protocols/etdp/etdp_carrier.h"
#include "protocols/etdp/etdp_stream.h"
#include "root/view.h"

#define DOWNLINKS_MAX 16384
#define DOWNLINKS_ANY_CONTROLLER (-1) /* for a switch of a release that has only one stream */

struct downlinks {
    struct etdp *etdp;
    const struct map *map;

    /* Makes itself the stream's user, or returns false to refuse it. */
    bool (*on_open)(void *context, struct etdp_stream *stream, int controller);
    void *context;

    uint8_t last_controller; /* its index */
    struct token_bucket openings;
    struct hash_set by_node;
    TAILQ_HEAD(, downlink) all;
    TAILQ_HEAD(, downlink) busy; /* to be served in the next run */
    uint64_t earliest_deadline;
    uint64_t n_route_changes; /* of the map, at the last patrol */
    uint64_t rests_until;
};

/* The first four members must have been set. */
void downlinks_init(struct downlinks *downlinks);
void downlinks_release(struct downlinks *downlinks);

/* False if the segment is malformed. */
bool downlinks_receive(struct downlinks *downlinks, struct reader content, uint64_t now);

/* A stream ends when its node has been out of this root's tree for a few seconds. */
void downlinks_note_view(struct downlinks *downlinks, const struct view *view, uint64_t now);

/* Returns the next deadline. */
uint64_t downlinks_run(struct downlinks *downlinks, uint64_t now);
