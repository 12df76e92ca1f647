/* Fills in a packet's key from its frame, whose first segment holds at least an Ethernet header.
 *
 * Both parsers return false for a malformed frame: one with a header that is cut short or contradicts
 * itself. That header and all behind it are left out of the key, so no rule on their fields matches. */
#pragma once

#include <netinet/in.h>
#include <netinet/ip.h>

#include "pipeline/packet.h"

/* The plain parser, for any frame. */
bool parse_frame(struct packet *packet, enum parse_depth depth);

static inline uint16_t parse_vlan_tci(const uint8_t *tci)
{
    return htobe16(load_be16(tci) | KEY_VLAN_PRESENT);
}

/* Gives the same result for a packet fresh from packet_init(), and is quicker for TCP and UDP in plain
 * IPv4 with at most one tag. */
static ALWAYS_INLINE bool parse_frame_quickly(struct packet *packet, enum parse_depth depth)
{
    struct flow_key *key = &packet->key;
    const uint8_t *data = packet_data(packet);
    unsigned available = packet->mbuf->data_len;
    unsigned network = ETH_HLEN;
    const uint8_t *ip;
    unsigned ip_length;
    uint8_t proto;

    if (UNLIKELY(available < ETH_HLEN + VLAN_TAG_SIZE + IPV4_MIN_SIZE + UDP_SIZE))
        return parse_frame(packet, depth);
    if (load_be16(data + ETH_TYPE_OFFSET) == ETH_P_8021Q) {
        key->vlan_tci = parse_vlan_tci(data + ETH_HLEN);
        network += VLAN_TAG_SIZE;
    }
    ip = data + network;
    if (UNLIKELY(load_be16(ip - ETH_TYPE_SIZE) != ETH_P_IP))
        return parse_frame(packet, depth);
    memcpy(key->eth_dst, data, sizeof key->eth_dst);
    memcpy(key->eth_src, data + ETH_ALEN, sizeof key->eth_src);
    key->eth_type = htobe16(ETH_P_IP);
    packet->network = network;
    if (depth == PARSE_LINK)
        return true;

    ip_length = load_be16(ip + IPV4_LENGTH_OFFSET);
    proto = ip[IPV4_PROTO_OFFSET];
    /* `|` and `&`, since a mix of TCP and UDP would defeat branch prediction. */
    if (UNLIKELY((ip[0] != 0x45) | (load_be16(ip + IPV4_FRAGMENT_OFFSET) & (IP_MF | IP_OFFMASK)) |
                 (ip_length > available - network) |
                 !(((proto == IPPROTO_UDP) & (ip_length >= IPV4_MIN_SIZE + UDP_SIZE)) |
                   ((proto == IPPROTO_TCP) & (ip_length >= IPV4_MIN_SIZE + TCP_MIN_SIZE)))))
        return parse_frame(packet, depth);
    key->headers = KEY_HAS_NETWORK | KEY_HAS_TRANSPORT;
    key->ip_proto = proto;
    key->ip_tos = ip[1];
    memcpy(key->bytes + offsetof(struct flow_key, ipv4_src), ip + IPV4_ADDRESSES_OFFSET,
           2 * sizeof key->ipv4_src);
    memcpy(key->transport, ip + IPV4_MIN_SIZE, sizeof key->transport);
    packet->transport = IPV4_MIN_SIZE;
    packet->ip_end = ip_length;
    return true;
}
