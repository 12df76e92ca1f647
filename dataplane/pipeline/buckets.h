/* Chooses a group's bucket for each packet, from the ports' liveness at that moment. Each function
 * charges the packet for the buckets that it passes over. */
#pragma once

#include "pipeline/port.h"
#include "pipeline/work.h"
#include "tables/group.h"

/* A drained port counts as live only for a group that would otherwise drop the packet. */
enum bucket_standard {
    BUCKETS_AVOID_DRAINED,
    BUCKETS_TAKE_DRAINED,
};

bool buckets_any_live(const struct port_map *ports, const struct group *group, enum bucket_standard standard,
                      struct packet *packet);

/* OpenFlow 1.3.5, 6.5. A bucket that watches nothing is always live. */
static inline bool buckets_is_live(const struct port_map *ports, const struct bucket *bucket,
                                   enum bucket_standard standard, struct packet *packet)
{
    const struct port *port = port_map_find(ports, bucket->watched_port);

    if (LIKELY(port && OBSERVE(standard == BUCKETS_AVOID_DRAINED ? &port->is_favoured : &port->live)))
        return true;
    return bucket->watched_group ? buckets_any_live(ports, bucket->watched_group, standard, packet)
                                 : bucket->watched_port == PORT_ANY;
}

static inline const struct bucket *buckets_find_live(const struct port_map *ports,
                                                     const struct group_body *group,
                                                     enum bucket_standard standard, struct packet *packet)
{
    for (unsigned i = 0; i < group->n_buckets; i++) {
        if (buckets_is_live(ports, &group->buckets[i], standard, packet))
            return &group->buckets[i];
        packet->work += WORK_PER_BUCKET;
    }
    return NULL;
}

const struct bucket *buckets_first_drained(const struct port_map *ports, const struct group_body *group,
                                           struct packet *packet);

static inline const struct bucket *buckets_first_live(const struct port_map *ports,
                                                      const struct group_body *group, struct packet *packet)
{
    const struct bucket *bucket = buckets_find_live(ports, group, BUCKETS_AVOID_DRAINED, packet);

    return LIKELY(bucket) ? bucket : buckets_first_drained(ports, group, packet);
}

/* Of the fields that a select group names, or else of the packet's addresses and ports. */
uint64_t buckets_hash(const struct group_body *group, const struct flow_key *key, bool is_fragment);
void buckets_note_hashed_bits(const struct group_body *group, struct flow_key *read);

/* By weight. When a bucket dies, only its own flows move. */
const struct bucket *buckets_select_by_hash(const struct port_map *ports, const struct group_body *group,
                                            uint64_t hash, struct packet *packet);
const struct bucket *buckets_select(const struct port_map *ports, const struct group_body *group,
                                    struct packet *packet);
