/* An itinerary is what cached paths have in common that visit the same tables. A burst counts its lookups
 * once for each itinerary, and a change to a table voids paths by their itineraries. All zeros is an empty
 * set. */
#pragma once

#include "pipeline/path.h"
#include "tables/tables.h"

#define MAX_ITINERARIES 256

struct itinerary {
    uint64_t hash;
    struct table_set tables; /* a change to which may void its paths */
    bool is_void;
    uint8_t n_visits;
    struct table_visit {
        uint8_t table;
        bool counts_miss;
    } visits[PATH_MAX_HOPS]; /* of the sure hops */
};

struct itineraries {
    unsigned count;
    bool has_void;
    struct itinerary items[MAX_ITINERARIES];
};

static inline void itineraries_clear(struct itineraries *itineraries)
{
    itineraries->count = 0;
    itineraries->has_void = false;
}

/* The number of the path's itinerary. There must be room for a new one. Pass false for `counts_misses` if the
 * path counts those as it runs. */
unsigned itineraries_intern(struct itineraries *itineraries, const struct path *path,
                            const struct table_set *tables, bool counts_misses);

/* Voids those that depend on the table. True if there are some, and all are void. */
bool itineraries_void(struct itineraries *itineraries, unsigned table);

/* `uses` has the number of packets for each. */
void itineraries_count(const struct itineraries *itineraries, const uint8_t *uses,
                       struct table_counters *counters);
