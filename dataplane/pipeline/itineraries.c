#include "pipeline/itineraries.h"

static bool are_alike(const struct itinerary *one, const struct itinerary *other)
{
    return one->hash == other->hash && !one->is_void && one->n_visits == other->n_visits &&
           memcmp(&one->tables, &other->tables, sizeof one->tables) == 0 &&
           memcmp(one->visits, other->visits, one->n_visits * sizeof one->visits[0]) == 0;
}

unsigned itineraries_intern(struct itineraries *itineraries, const struct path *path,
                            const struct table_set *tables, bool counts_misses)
{
    struct itinerary *wanted = &itineraries->items[itineraries->count];
    unsigned at = 0;

    wanted->hash = 0;
    wanted->tables = *tables;
    wanted->is_void = false;
    wanted->n_visits = path->n_sure;
    for (unsigned i = 0; i < path->n_sure; i++) {
        wanted->visits[i] = (struct table_visit){path_hop_table(path->hops[i]),
                                                 counts_misses && !path_hop_rule(path->hops[i])};
        wanted->hash = wanted->hash * HASH_MULTIPLIER + wanted->visits[i].table;
    }
    while (!are_alike(&itineraries->items[at], wanted))
        at++;
    itineraries->count += at == itineraries->count;
    return at;
}

bool itineraries_void(struct itineraries *itineraries, unsigned table)
{
    unsigned n_void = 0;

    for (struct itinerary *itinerary = itineraries->items;
         itinerary < itineraries->items + itineraries->count; itinerary++) {
        itinerary->is_void |= table_set_has(&itinerary->tables, table);
        n_void += itinerary->is_void;
    }
    itineraries->has_void = n_void > 0;
    return n_void > 0 && n_void == itineraries->count;
}
