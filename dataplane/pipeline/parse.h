/* Fills in a packet's key from its frame, whose first segment holds at least an Ethernet header.
 *
 * Both parsers return false for a malformed frame: one with a header that is cut short or contradicts
 * itself. That header and all behind it are left out of the key, so no rule on their fields matches. */
#pragma once

#include <netinet/in.h>
#include <netinet/ip.h>

#include "pipeline/packet.h"

#define IPV6_FRAGMENT_OFFSET_MASK 0xfff8
#define ND_SIZE 24         /* without options */
#define SNAP_SIZE 8        /* with the LLC header before it, and ending in an EtherType */
#define IPV6_OPTION_UNIT 8 /* of extension headers and of neighbour discovery's options */

/* The plain parser, for any frame. If the headers go beyond the first segment it joins the frame, which
 * moves its bytes. */
bool parse_frame(struct packet *packet, enum parse_depth depth);

/* Whether the EtherType in the key is that of a SNAP header in an 802.3 frame. Its length field then lies
 * SNAP_SIZE bytes before that EtherType. */
static inline bool parse_found_snap(const struct packet *packet)
{
    return packet->network > ETH_HLEN &&
           !ethertype_is_vlan(load_be16(packet_network(packet) - ETH_TYPE_SIZE - VLAN_TAG_SIZE));
}

static inline unsigned parse_extension_size(uint8_t type, const uint8_t *header)
{
    if (type == IPPROTO_FRAGMENT)
        return IPV6_OPTION_UNIT;
    return type == IPPROTO_AH ? (header[1] + 2U) * 4 : (header[1] + 1U) * IPV6_OPTION_UNIT;
}

static inline uint16_t parse_vlan_tci(const uint8_t *tci)
{
    return htobe16(load_be16(tci) | KEY_VLAN_PRESENT);
}

/* By a table, since a mix of TCP and UDP would defeat branch prediction. */
static ALWAYS_INLINE bool parse_is_whole_tcp_or_udp(uint8_t proto, int length)
{
    static const uint8_t sizes[UINT8_MAX + 1] = {[IPPROTO_TCP] = TCP_MIN_SIZE, [IPPROTO_UDP] = UDP_SIZE};

    return sizes[proto] && length >= sizes[proto];
}

/* These return false for a header that needs the plain parser. */

static ALWAYS_INLINE bool parse_plain_ipv4(struct packet *packet, const uint8_t *ip, unsigned available)
{
    struct flow_key *key = &packet->key;
    const unsigned length = load_be16(ip + IPV4_LENGTH_OFFSET);
    const uint8_t proto = ip[IPV4_PROTO_OFFSET];

    if (UNLIKELY(ip[0] != 0x45 || load_be16(ip + IPV4_FRAGMENT_OFFSET) & (IP_MF | IP_OFFMASK) ||
                 length > available || ip[IPV4_TTL_OFFSET] <= 1 ||
                 !parse_is_whole_tcp_or_udp(proto, (int)length - IPV4_MIN_SIZE)))
        return false;
    key->headers = KEY_HAS_NETWORK | KEY_HAS_TRANSPORT;
    key->ip_proto = proto;
    key->ip_tos = ip[1];
    memcpy(key->bytes + offsetof(struct flow_key, ipv4_src), ip + IPV4_ADDRESSES_OFFSET,
           2 * sizeof key->ipv4_src);
    memcpy(key->transport, ip + IPV4_MIN_SIZE, sizeof key->transport);
    packet->transport = IPV4_MIN_SIZE;
    packet->ip_end = length;
    return true;
}

static ALWAYS_INLINE bool parse_plain_ipv6(struct packet *packet, const uint8_t *ip, unsigned available)
{
    struct flow_key *key = &packet->key;
    const unsigned payload = load_be16(ip + IPV6_LENGTH_OFFSET);
    const uint8_t proto = ip[IPV6_NEXT_OFFSET];

    if (UNLIKELY(ip_version(ip) != 6 || IPV6_SIZE + payload > available || ip[IPV6_HOP_LIMIT_OFFSET] <= 1 ||
                 !parse_is_whole_tcp_or_udp(proto, (int)payload)))
        return false;
    key->headers = KEY_HAS_NETWORK | KEY_HAS_TRANSPORT;
    key->ip_proto = proto;
    key->ip_tos = (uint8_t)(load_be16(ip) >> 4);
    key->ipv6_exthdr = 0;
    memcpy(&key->ipv6_flow, ip, sizeof key->ipv6_flow);
    memcpy(key->ipv6_src, ip + IPV6_ADDRESSES_OFFSET, sizeof key->ipv6_src);
    memcpy(key->ipv6_dst, ip + IPV6_ADDRESSES_OFFSET + sizeof key->ipv6_src, sizeof key->ipv6_dst);
    memcpy(key->transport, ip + IPV6_SIZE, sizeof key->transport);
    packet->ipv6_proto = IPV6_NEXT_OFFSET;
    packet->transport = IPV6_SIZE;
    packet->ip_end = IPV6_SIZE + payload;
    return true;
}

/* Gives the same result for a packet whose key says nothing of its headers yet, and is quicker for MPLS, and
 * for TCP and UDP in plain IP, with at most one tag. */
static ALWAYS_INLINE bool parse_frame_quickly(struct packet *packet, enum parse_depth depth)
{
    struct flow_key *key = &packet->key;
    const uint8_t *data = packet_data(packet);
    unsigned available = packet->mbuf->data_len;
    unsigned network = ETH_HLEN;
    uint16_t type;

    if (UNLIKELY(available < ETH_HLEN + VLAN_TAG_SIZE + IPV4_MIN_SIZE + UDP_SIZE))
        return parse_frame(packet, depth);
    if (load_be16(data + ETH_TYPE_OFFSET) == ETH_P_8021Q) {
        key->vlan_tci = parse_vlan_tci(data + ETH_HLEN);
        network += VLAN_TAG_SIZE;
    }
    type = load_be16(data + network - ETH_TYPE_SIZE);
    memcpy(key->eth_dst, data, sizeof key->eth_dst);
    memcpy(key->eth_src, data + ETH_ALEN, sizeof key->eth_src);
    key->eth_type = htobe16(type);
    packet->network = network;
    if (LIKELY(type == ETH_P_IP)) {
        if (depth == PARSE_LINK || parse_plain_ipv4(packet, data + network, available - network))
            return true;
    } else if (type == ETH_P_IPV6) {
        if (depth == PARSE_LINK || parse_plain_ipv6(packet, data + network, available - network))
            return true;
    } else if (type == ETH_P_MPLS_UC && data[network + MPLS_TTL_OFFSET] > 1) {
        key->headers = depth == PARSE_LINK ? 0 : KEY_HAS_NETWORK;
        memcpy(&key->tag, data + network, sizeof key->tag);
        return true;
    }
    return parse_frame(packet, depth);
}
