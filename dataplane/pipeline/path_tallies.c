#include "pipeline/path_tallies.h"

#include "pipeline/frame.h"

#define BYTE_BITS 42
#define MOST_PACKETS (UINT32_C(1) << (63 - BYTE_BITS))

_Static_assert((uint64_t)(MOST_PACKETS + BURST) * FRAME_MAX_SIZE < UINT64_C(1) << BYTE_BITS,
               "the bytes never run into the packets");

static size_t offset_of(const void *lines, const struct path *path)
{
    return (const uint8_t *)path - (const uint8_t *)lines;
}

void path_tallies_place(struct path_tallies *tallies, const void *lines, const struct path *path)
{
    tallies->start_in_line[offset_of(lines, path) / CACHE_LINE] = offset_of(lines, path) % CACHE_LINE;
}

bool path_tallies_add(struct path_tallies *tallies, const void *lines, const struct packet *packets,
                      const struct path *const *paths, unsigned n)
{
    for (size_t i = 0; i < n; i++) {
        if (LIKELY(paths[i]))
            tallies->by_line[offset_of(lines, paths[i]) / CACHE_LINE] +=
                UINT64_C(1) << BYTE_BITS | packets[i].length;
    }
    tallies->n_packets += n;
    return tallies->n_packets < MOST_PACKETS;
}

void path_tallies_credit(struct path_tallies *tallies, const void *lines, unsigned n_lines,
                         const struct itineraries *itineraries, struct table_counters *counters)
{
    uint32_t uses[MAX_ITINERARIES] = {0};

    for (size_t line = 0; line < n_lines; line++) {
        const struct path *path =
            (const void *)((const uint8_t *)lines + line * CACHE_LINE + tallies->start_in_line[line]);
        const uint64_t tally = tallies->by_line[line];

        if (!tally)
            continue;
        tallies->by_line[line] = 0;
        uses[path->itinerary] += tally >> BYTE_BITS;
        for (unsigned i = 0; i < path->n_sure; i++)
            counter_add(&counters->by_rule[path_hop_rule(path->hops[i])], tally >> BYTE_BITS,
                        tally & ((UINT64_C(1) << BYTE_BITS) - 1));
    }
    for (unsigned i = 0; i < itineraries->count; i++)
        itinerary_count(&itineraries->items[i], uses[i], counters);
    tallies->n_packets = 0;
}
