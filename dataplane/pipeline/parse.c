#include "pipeline/parse.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>

#include "pipeline/frame.h"
#include "pipeline/work.h"

#define ND_TARGET_OFFSET 8

/* The bits of ipv6_exthdr (OpenFlow 1.3.5, 7.2.3.8). */
enum {
    EXTHDR_NO_NEXT = 1 << 0,
    EXTHDR_ESP = 1 << 1,
    EXTHDR_AUTH = 1 << 2,
    EXTHDR_DEST = 1 << 3,
    EXTHDR_FRAG = 1 << 4,
    EXTHDR_ROUTER = 1 << 5,
    EXTHDR_HOP = 1 << 6,
    EXTHDR_REPEATED = 1 << 7,
    EXTHDR_OUT_OF_ORDER = 1 << 8,
};

/* The bytes from the network header on that may be read. */
struct span {
    const uint8_t *bytes;
    unsigned size;
};

static bool parse_neighbour_discovery(struct packet *packet, struct span ip)
{
    struct flow_key *key = &packet->key;
    bool soliciting = key->transport[0] == ND_NEIGHBOR_SOLICIT;
    uint8_t wanted = soliciting ? ND_OPT_SOURCE_LINKADDR : ND_OPT_TARGET_LINKADDR;
    uint8_t *link_address = soliciting ? key->link_src : key->link_dst;
    unsigned at = packet->transport + ND_SIZE;

    if (at > ip.size || ip.size < packet->ip_end)
        return false;
    memcpy(key->nd_target, ip.bytes + packet->transport + ND_TARGET_OFFSET, sizeof key->nd_target);
    memset(link_address, 0, ETH_ALEN);
    packet->nd_link_addr = 0;
    for (unsigned size; at + IPV6_OPTION_UNIT <= ip.size; at += size) {
        packet->work += WORK_PER_HEADER;
        size = ip.bytes[at + 1] * IPV6_OPTION_UNIT;
        if (size == 0 || at + size > ip.size)
            return false;
        if (ip.bytes[at] == wanted && size == IPV6_OPTION_UNIT && !packet->nd_link_addr) {
            packet->nd_link_addr = at + 2;
            memcpy(link_address, ip.bytes + at + 2, ETH_ALEN);
        }
    }
    key->headers |= KEY_HAS_NEIGHBOUR;
    return true;
}

/* 0 for a protocol that has no fields. */
static unsigned transport_size(uint16_t eth_type, uint8_t proto)
{
    switch (proto) {
    case IPPROTO_TCP:
        return TCP_MIN_SIZE;
    case IPPROTO_UDP:
        return UDP_SIZE;
    case IPPROTO_SCTP:
        return SCTP_SIZE;
    default:
        return proto == (eth_type == ETH_P_IP ? IPPROTO_ICMP : IPPROTO_ICMPV6) ? ICMP_SIZE : 0;
    }
}

static bool parse_transport(struct packet *packet, struct span ip)
{
    struct flow_key *key = &packet->key;
    unsigned size = transport_size(packet_eth_type(packet), key->ip_proto);

    if (size == 0)
        return true;
    if (packet->transport + size > ip.size)
        return false;
    memcpy(key->transport, ip.bytes + packet->transport, sizeof key->transport);
    if (size == ICMP_SIZE)
        store_be16(key->transport + ICMP_CHECKSUM_OFFSET, 0);
    key->headers |= KEY_HAS_TRANSPORT;
    if (key->ip_proto == IPPROTO_ICMPV6 &&
        (key->transport[0] == ND_NEIGHBOR_SOLICIT || key->transport[0] == ND_NEIGHBOR_ADVERT))
        return parse_neighbour_discovery(packet, ip);
    return true;
}

/* It has no transport header, and matches as if that were all zeros (OpenFlow 1.0, 3.4). */
static bool parse_later_fragment(struct packet *packet)
{
    struct flow_key *key = &packet->key;

    if (transport_size(packet_eth_type(packet), key->ip_proto) > 0) {
        memset(key->transport, 0, sizeof key->transport);
        key->headers |= KEY_HAS_TRANSPORT | KEY_IS_LATER_FRAGMENT;
    }
    return true;
}

/* Keeps the span off any padding. False if the frame is shorter than the IP header says. */
static bool limit_to_ip_length(struct packet *packet, struct span *ip, unsigned length)
{
    packet->ip_end = MIN(length, UINT16_MAX);
    ip->size = MIN(ip->size, length);
    return length <= packet->mbuf->pkt_len - packet->network;
}

static void note_ttl(struct flow_key *key, uint8_t ttl)
{
    key->headers |= ttl <= 1 ? KEY_CAME_EXPIRING : 0;
}

static bool parse_ipv4(struct packet *packet, struct span ip)
{
    struct flow_key *key = &packet->key;
    uint16_t fragment;

    if (ip.size < IPV4_MIN_SIZE || ip_version(ip.bytes) != 4 ||
        !limit_to_ip_length(packet, &ip, load_be16(ip.bytes + IPV4_LENGTH_OFFSET)))
        return false;
    packet->transport = ipv4_header_size(ip.bytes);
    if (packet->transport < IPV4_MIN_SIZE || packet->transport > ip.size)
        return false;
    key->headers |= KEY_HAS_NETWORK;
    note_ttl(key, ip.bytes[IPV4_TTL_OFFSET]);
    key->ip_tos = ip.bytes[1];
    key->ip_proto = ip.bytes[IPV4_PROTO_OFFSET];
    memcpy(&key->ipv4_src, ip.bytes + IPV4_ADDRESSES_OFFSET, sizeof key->ipv4_src);
    memcpy(&key->ipv4_dst, ip.bytes + IPV4_ADDRESSES_OFFSET + sizeof key->ipv4_src, sizeof key->ipv4_dst);
    fragment = load_be16(ip.bytes + IPV4_FRAGMENT_OFFSET);
    if (fragment & (IP_MF | IP_OFFMASK))
        packet->ip_traits = IP_FRAGMENT;
    if (packet->transport > IPV4_MIN_SIZE)
        packet->ip_traits |= IP_HAS_OPTIONS;
    return fragment & IP_OFFMASK ? parse_later_fragment(packet) : parse_transport(packet, ip);
}

/* What has been seen of the extension headers, whose preferred order RFC 8200, 4.1 gives. */
struct extensions {
    uint16_t flags;
    unsigned last_place;
    unsigned n_destinations;
};

/* False if `type` ends the chain. */
static bool note_extension(struct extensions *seen, uint8_t type)
{
    static const struct {
        uint8_t type;
        uint16_t flag;
    } order[] = {
        {IPPROTO_HOPOPTS, EXTHDR_HOP},   {IPPROTO_DSTOPTS, EXTHDR_DEST}, {IPPROTO_ROUTING, EXTHDR_ROUTER},
        {IPPROTO_FRAGMENT, EXTHDR_FRAG}, {IPPROTO_AH, EXTHDR_AUTH},      {IPPROTO_ESP, EXTHDR_ESP},
    };
    unsigned place = 0;

    while (place < ARRAY_SIZE(order) && order[place].type != type)
        place++;
    if (place == ARRAY_SIZE(order)) {
        seen->flags |= type == IPPROTO_NONE ? EXTHDR_NO_NEXT : 0;
        return false;
    }
    /* Destination options may come twice: before a routing header, and last of all. */
    if (type == IPPROTO_DSTOPTS ? ++seen->n_destinations > 2 : seen->flags & order[place].flag)
        seen->flags |= EXTHDR_REPEATED;
    seen->flags |= order[place].flag;
    if (type == IPPROTO_DSTOPTS && seen->last_place >= place)
        place = ARRAY_SIZE(order);
    if (place < seen->last_place)
        seen->flags |= EXTHDR_OUT_OF_ORDER;
    seen->last_place = place;
    return type != IPPROTO_ESP;
}

static bool parse_ipv6(struct packet *packet, struct span ip)
{
    struct flow_key *key = &packet->key;
    struct extensions seen = {0};
    bool later_fragment = false;
    unsigned at = IPV6_SIZE;

    if (ip.size < IPV6_SIZE || ip_version(ip.bytes) != 6 ||
        !limit_to_ip_length(packet, &ip, IPV6_SIZE + load_be16(ip.bytes + IPV6_LENGTH_OFFSET)))
        return false;
    packet->ipv6_proto = IPV6_NEXT_OFFSET;
    while (!later_fragment && note_extension(&seen, ip.bytes[packet->ipv6_proto])) {
        uint8_t type = ip.bytes[packet->ipv6_proto];
        const uint8_t *header = ip.bytes + at;

        if (at + IPV6_OPTION_UNIT > ip.size || at + parse_extension_size(type, header) > ip.size)
            return false;
        if (type == IPPROTO_FRAGMENT) {
            packet->ip_traits |= IP_FRAGMENT;
            later_fragment = load_be16(header + 2) & IPV6_FRAGMENT_OFFSET_MASK;
        }
        packet->ip_traits |= IP_HAS_OPTIONS;
        packet->work += WORK_PER_HEADER;
        packet->ipv6_proto = at;
        at += parse_extension_size(type, header);
    }
    packet->transport = at;
    key->headers |= KEY_HAS_NETWORK;
    note_ttl(key, ip.bytes[IPV6_HOP_LIMIT_OFFSET]);
    key->ip_proto = ip.bytes[packet->ipv6_proto];
    key->ip_tos = (uint8_t)(load_be16(ip.bytes) >> 4);
    key->ipv6_exthdr = htobe16(seen.flags);
    memcpy(&key->ipv6_flow, ip.bytes, sizeof key->ipv6_flow);
    memcpy(key->ipv6_src, ip.bytes + IPV6_ADDRESSES_OFFSET, sizeof key->ipv6_src);
    memcpy(key->ipv6_dst, ip.bytes + IPV6_ADDRESSES_OFFSET + sizeof key->ipv6_src, sizeof key->ipv6_dst);
    return later_fragment ? parse_later_fragment(packet) : parse_transport(packet, ip);
}

static bool parse_arp(struct flow_key *key, struct span arp)
{
    static const uint8_t ethernet_and_ipv4[] = {0, ARPHRD_ETHER, 0x08, 0x00, ETH_ALEN, 4};

    if (arp.size < sizeof(struct arphdr))
        return false;
    if (memcmp(arp.bytes, ethernet_and_ipv4, sizeof ethernet_and_ipv4) != 0)
        return true; /* well formed, but not about the addresses that rules name */
    if (arp.size < ARP_SIZE)
        return false;
    key->headers |= KEY_HAS_NETWORK;
    store_be32(key->transport, (uint32_t)load_be16(arp.bytes + 6) << 16);
    memcpy(key->link_src, arp.bytes + 8, ETH_ALEN);
    memcpy(&key->ipv4_src, arp.bytes + 14, sizeof key->ipv4_src);
    memcpy(key->link_dst, arp.bytes + 18, ETH_ALEN);
    memcpy(&key->ipv4_dst, arp.bytes + 24, sizeof key->ipv4_dst);
    return true;
}

static bool parse_tag(struct flow_key *key, struct span tag, unsigned needed)
{
    if (tag.size < needed)
        return false;
    key->headers |= KEY_HAS_NETWORK;
    memcpy(&key->tag, tag.bytes, sizeof key->tag);
    return true;
}

/* RFC 1042: a SNAP header with an OUI of zero holds an EtherType. False if it may lie in the next segment. */
static __attribute__((noinline)) bool parse_802_3(struct packet *packet)
{
    static const uint8_t prefix[SNAP_SIZE - ETH_TYPE_SIZE] = {0xaa, 0xaa, 0x03};
    const uint8_t *llc = packet_network(packet);

    packet->key.eth_type = htobe16(ETH_TYPE_NONE);
    if (packet->network + SNAP_SIZE > packet->mbuf->data_len)
        return !packet->mbuf->next;
    if (memcmp(llc, prefix, sizeof prefix) == 0 && load_be16(llc + sizeof prefix) >= ETH_P_802_3_MIN) {
        memcpy(&packet->key.eth_type, llc + sizeof prefix, ETH_TYPE_SIZE);
        packet->network += SNAP_SIZE;
    }
    return true;
}

static bool parse_link(struct packet *packet)
{
    struct flow_key *key = &packet->key;
    const uint8_t *data = packet_data(packet);
    uint16_t type = load_be16(data + ETH_TYPE_OFFSET);
    unsigned at = ETH_HLEN;

    memcpy(key->eth_dst, data, sizeof key->eth_dst);
    memcpy(key->eth_src, data + ETH_ALEN, sizeof key->eth_src);
    for (; ethertype_is_vlan(type) && at + VLAN_TAG_SIZE <= packet->mbuf->data_len; at += VLAN_TAG_SIZE) {
        type = load_be16(data + at + VLAN_TAG_SIZE - ETH_TYPE_SIZE);
        packet->work += WORK_PER_HEADER;
    }
    key->vlan_tci = at > ETH_HLEN ? parse_vlan_tci(data + ETH_HLEN) : 0;
    key->eth_type = htobe16(type);
    key->headers = at > ETH_HLEN + VLAN_TAG_SIZE ? KEY_HAS_INNER_TAG : 0;
    key->ip_proto = 0;
    packet->ip_traits = 0;
    packet->network = at;
    return UNLIKELY(type < ETH_P_802_3_MIN) ? parse_802_3(packet) : !ethertype_is_vlan(type);
}

static bool parse_first_segment(struct packet *packet, enum parse_depth depth)
{
    struct span rest;

    if (!parse_link(packet))
        return false;
    if (depth == PARSE_LINK)
        return true;
    rest = (struct span){packet_network(packet), packet->mbuf->data_len - packet->network};
    switch (packet_eth_type(packet)) {
    case ETH_P_IP:
        return parse_ipv4(packet, rest);
    case ETH_P_IPV6:
        return parse_ipv6(packet, rest);
    case ETH_P_ARP:
    case ETH_P_RARP:
        return parse_arp(&packet->key, rest);
    case ETH_P_MPLS_UC:
    case ETH_P_MPLS_MC:
        if (!parse_tag(&packet->key, rest, MPLS_ENTRY_SIZE))
            return false;
        note_ttl(&packet->key, rest.bytes[MPLS_TTL_OFFSET]);
        /* Copying a TTL takes the header under the label too. */
        return rest.size >= MPLS_ENTRY_SIZE + IPV6_SIZE || !packet->mbuf->next;
    case ETH_P_8021AH:
        return parse_tag(&packet->key, rest, PBB_ITAG_SIZE + ETH_HLEN);
    default:
        return true;
    }
}

static __attribute__((noinline)) bool parse_large_frame(struct packet *packet, enum parse_depth depth)
{
    struct rte_mbuf *frame = packet->mbuf;
    bool is_whole = parse_first_segment(packet, depth);

    if (!is_whole && frame->next && !frame_is_joined(frame) && frame_join(frame))
        is_whole = parse_first_segment(packet, depth);
    if (frame_is_joined(frame))
        packet->flags |= PACKET_IS_JOINED;
    if (!is_whole && frame->next)
        packet->flags |= PACKET_TOO_DEEP;
    return is_whole;
}

bool parse_frame(struct packet *packet, enum parse_depth depth)
{
    if (UNLIKELY(packet->mbuf->nb_segs > 1 || RTE_MBUF_HAS_EXTBUF(packet->mbuf)))
        return parse_large_frame(packet, depth);
    return parse_first_segment(packet, depth);
}
