#include "pipeline/link_choice.h"

#include <netinet/in.h>

#include "lib/hash_set.h"
#include "pipeline/work.h"

#define MOST_HRW_LINKS 64 /* Open vSwitch takes iter_hash for more */

enum ingredient {
    MAC_SOURCE = 1 << 0,
    LINK = 1 << 1, /* both MAC addresses, the VLAN and the EtherType */
    IP_SOURCE = 1 << 2,
    IP_DESTINATION = 1 << 3,
    PROTOCOL_AND_PORTS = 1 << 4, /* of TCP and SCTP */
    UDP_PORTS = 1 << 5,
    IP_ADDRESSES = IP_SOURCE | IP_DESTINATION,
};

static const uint8_t ingredients_of[HASH_FIELD_SETS] = {
    [HASH_ETH_SRC] = MAC_SOURCE,
    [HASH_SYMMETRIC_L4] = LINK | IP_ADDRESSES | PROTOCOL_AND_PORTS,
    [HASH_SYMMETRIC_L3L4] = IP_ADDRESSES | PROTOCOL_AND_PORTS,
    [HASH_SYMMETRIC_L3L4_UDP] = IP_ADDRESSES | PROTOCOL_AND_PORTS | UDP_PORTS,
    [HASH_NW_SRC] = IP_SOURCE,
    [HASH_NW_DST] = IP_DESTINATION,
    [HASH_SYMMETRIC_L3] = IP_ADDRESSES,
};

struct reading {
    const struct flow_key *key;
    struct flow_key *read;
    uint64_t seed;
};

static uint64_t stir(uint64_t hash, uint64_t word)
{
    return hash_mix(hash_mix(hash, word), HASH_MULTIPLIER);
}

/* 0 if the packet lacks the field. The hashes of two fields are added where their order must not matter. */
static uint64_t hash_field(const struct reading *reading, enum field_id id)
{
    const struct field *field = &fields[id];
    uint128_t number;

    if (!field_is_in_key(field, reading->key))
        return 0;
    field_mark_as_read(field, reading->read);
    number = subfield_read(subfield_whole(id), reading->key);
    return stir(stir(reading->seed, (uint64_t)number), (uint64_t)(number >> 64));
}

/* Not those of a fragment, since the later ones have none. */
static uint64_t hash_ports(const struct reading *reading, bool takes_udp)
{
    uint64_t sum = 0;

    reading->read->ip_frag |= KEY_FRAGMENT_ANY;
    for (enum field_id id = FIELD_TCP_SRC; id <= FIELD_SCTP_DST && !reading->key->ip_frag; id++) {
        if (takes_udp || fields[id].prerequisite != NEEDS_UDP)
            sum += hash_field(reading, id);
    }
    return sum;
}

uint64_t link_choice_hash(const struct action *action, const struct flow_key *key, struct flow_key *read)
{
    const unsigned ingredients = ingredients_of[action->choice.fields];
    const struct reading reading = {key, read, action->choice.basis};
    uint64_t hash = reading.seed;

    if (ingredients & (MAC_SOURCE | LINK))
        hash += hash_field(&reading, FIELD_ETH_SRC);
    if (ingredients & LINK) {
        hash = stir(hash + hash_field(&reading, FIELD_ETH_DST), hash_field(&reading, FIELD_VLAN_VID));
        hash = stir(hash, hash_field(&reading, FIELD_ETH_TYPE));
    }
    if (ingredients & IP_SOURCE)
        hash += hash_field(&reading, FIELD_IPV4_SRC) + hash_field(&reading, FIELD_IPV6_SRC);
    if (ingredients & IP_DESTINATION)
        hash += hash_field(&reading, FIELD_IPV4_DST) + hash_field(&reading, FIELD_IPV6_DST);
    if (ingredients & PROTOCOL_AND_PORTS)
        hash = stir(stir(hash, key->ip_proto), hash_ports(&reading, ingredients & UDP_PORTS));
    return stir(hash, 0);
}

/* Highest random weight (RFC 2991, 4). */
static unsigned heaviest_link(uint64_t hash, unsigned n_links)
{
    unsigned best = 0;

    for (unsigned link = 1; link < n_links; link++)
        best = stir(hash, link) > stir(hash, best) ? link : best;
    return best;
}

/* Draws below a modulus that need not change with the number of links, until it draws a link. */
static unsigned iterate_hash(uint64_t hash, unsigned n_links, uint32_t modulus)
{
    if (modulus < n_links || modulus / 2 > n_links)
        modulus = rte_align32pow2(n_links);
    for (uint64_t attempt = 0;; attempt++) {
        const unsigned link = stir(hash, attempt) % modulus;

        if (link < n_links)
            return link;
    }
}

uint16_t link_choice_multipath(const struct action *action, uint64_t hash, uint32_t *work)
{
    const unsigned n_links = action->choice.max_link + 1U;

    switch (action->choice.algorithm) {
    case MULTIPATH_MODULO_N:
        return hash % n_links;
    case MULTIPATH_HASH_THRESHOLD:
        return (hash >> 32) * n_links >> 32;
    case MULTIPATH_HRW:
        *work += MIN(n_links, MOST_HRW_LINKS) * WORK_PER_PORT;
        return n_links <= MOST_HRW_LINKS ? heaviest_link(hash, n_links) : iterate_hash(hash, n_links, 0);
    default:
        return iterate_hash(hash, n_links, action->argument);
    }
}

uint16_t link_choice_bundle(const struct action *action, uint64_t hash, const struct port_map *ports,
                            uint32_t *work)
{
    const size_t n_members = action_data_size(action) / sizeof(uint16_t);
    uint16_t chosen = PORT_ANY;
    uint64_t heaviest = 0;

    *work += n_members * WORK_PER_PORT;
    for (size_t i = 0; i < n_members; i++) {
        const uint16_t number = action_data_number(action, i);
        const struct port *port = port_map_find(ports, number);

        if (number != PORT_IN_PORT && !(port && OBSERVE(&port->live)))
            continue;
        if (action->choice.algorithm == BUNDLE_ACTIVE_BACKUP)
            return number;
        if (stir(hash, i) >= heaviest) {
            heaviest = stir(hash, i);
            chosen = number;
        }
    }
    return chosen;
}
