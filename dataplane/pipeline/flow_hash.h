/* A hash that is the same for every packet of a connection. */
#pragma once

#include <netinet/in.h>

#include "lib/hash_set.h"
#include "pipeline/packet.h"

/* The packet is parsed in full. */
static inline uint64_t flow_hash(const struct flow_key *key, bool is_fragment, uint64_t seed)
{
    uint16_t type = key->headers & KEY_HAS_NETWORK ? be16toh(key->eth_type) : 0;
    uint64_t hash = hash_mix(seed, load_be64(key->eth_dst) >> 16 | (uint64_t)be16toh(key->eth_type) << 48);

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
    if (key->headers & KEY_HAS_TRANSPORT && !is_fragment &&
        (key->ip_proto == IPPROTO_TCP || key->ip_proto == IPPROTO_UDP || key->ip_proto == IPPROTO_SCTP))
        hash = hash_mix(hash, load_be32(key->transport));
    return hash_mix(hash, key->ip_proto);
}

/* Sets the bits that it may depend on. */
static inline void flow_hash_note_bits(struct flow_key *read)
{
    memset(read->eth_dst, UINT8_MAX, ETH_ALEN);
    memset(read->eth_src, UINT8_MAX, ETH_ALEN);
    memset(read->ipv6_src, UINT8_MAX, sizeof read->ipv6_src);
    memset(read->ipv6_dst, UINT8_MAX, sizeof read->ipv6_dst);
    memset(read->transport, UINT8_MAX, sizeof read->transport);
    read->ipv4_src = read->ipv4_dst = UINT32_MAX;
    read->tag |= htobe32(MPLS_LABEL_MASK);
    read->ip_frag |= KEY_FRAGMENT_ANY;
}
