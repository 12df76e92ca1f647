#include "pipeline/buckets.h"

#include <netinet/in.h>

bool buckets_any_live(const struct port_map *ports, const struct group *group, struct packet *packet)
{
    packet->work += WORK_PER_BUCKET;
    return buckets_first_live(ports, group_body(group), packet);
}

/* The same for every packet of a connection. */
static uint64_t hash_flow(const struct packet *packet, uint64_t seed)
{
    const struct flow_key *key = &packet->key;
    uint16_t type = packet_network_type(packet);
    uint64_t hash = hash_mix(seed, load_be64(key->eth_dst) >> 16 | (uint64_t)packet_eth_type(packet) << 48);

    hash = hash_mix(hash, load_be64(key->eth_src) >> 16 | (uint64_t)(be16toh(key->vlan_tci) & VLAN_ID_MASK)
                                                              << 48);
    if (type == ETH_P_IP || type == ETH_P_ARP) {
        hash = hash_mix(hash, (uint64_t)key->ipv4_src << 32 | key->ipv4_dst);
    } else if (type == ETH_P_IPV6) {
        hash = hash_bytes(hash, key->ipv6_src, sizeof key->ipv6_src);
        hash = hash_bytes(hash, key->ipv6_dst, sizeof key->ipv6_dst);
    } else if (ethertype_is_mpls(type)) {
        hash = hash_mix(hash, be32toh(key->tag) >> MPLS_LABEL_SHIFT);
    }
    if (key->headers & KEY_HAS_TRANSPORT && !(packet->ip_traits & IP_FRAGMENT) &&
        (key->ip_proto == IPPROTO_TCP || key->ip_proto == IPPROTO_UDP || key->ip_proto == IPPROTO_SCTP))
        hash = hash_mix(hash, load_be32(key->transport));
    return hash_mix(hash, key->ip_proto);
}

static uint32_t point_below(uint32_t total, uint64_t hash)
{
    return (uint32_t)((hash >> 32) * total >> 32);
}

static const struct bucket *select_among_live(const struct port_map *ports, const struct group_body *group,
                                              uint64_t hash, struct packet *packet)
{
    const struct bucket *chosen = NULL;
    uint32_t total = 0;

    packet->work += group->n_buckets * WORK_PER_BUCKET;
    /* Each live bucket takes over with its share of the weight so far: one pass, so liveness may change. */
    for (const struct bucket *bucket = group->buckets; bucket < group->buckets + group->n_buckets; bucket++) {
        hash = hash_mix(hash, 1);
        if (!buckets_is_live(ports, bucket, packet))
            continue;
        total += bucket->weight;
        if (!chosen || point_below(total, hash) < bucket->weight)
            chosen = bucket;
    }
    return chosen;
}

const struct bucket *buckets_select(const struct port_map *ports, const struct group_body *group,
                                    struct packet *packet)
{
    uint64_t hash = hash_flow(packet, group->seed);
    uint32_t point = point_below(group->total_weight, hash);
    const struct bucket *bucket = group->buckets;

    if (group->n_buckets == 0)
        return NULL;
    for (; point >= bucket->weight; bucket++)
        point -= bucket->weight;
    packet->work += (bucket->counter - 1) * WORK_PER_BUCKET;
    return buckets_is_live(ports, bucket, packet) ? bucket : select_among_live(ports, group, hash, packet);
}
