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

static inline void itinerary_count(const struct itinerary *itinerary, uint32_t n_packets,
                                   struct table_counters *counters)
{
    for (unsigned i = 0; n_packets > 0 && i < itinerary->n_visits; i++) {
        count_add(&counters->by_table[itinerary->visits[i].table].lookups, n_packets);
        if (UNLIKELY(itinerary->visits[i].counts_miss))
            count_add(&counters->by_table[itinerary->visits[i].table].misses, n_packets);
    }
}
