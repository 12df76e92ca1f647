/* Reads a frame as the switch's parser does. Each function returns false for one that is for software:
 * malformed, a fragment, with IP options or extension headers, neighbour discovery, a SNAP header, or with
 * over two tags. */
#pragma once

#include "offload_packet.h"

#define IPV4_WITHOUT_OPTIONS 0x45
#define IPV4_FRAGMENT_BITS 0x3fff
#define NEIGHBOUR_SOLICITATION 135
#define NEIGHBOUR_ADVERTISEMENT 136
#define ARP_ETHERNET 1
#define LLC_SNAP_ADDRESSES 0xaaaa

/* An unfinished checksum holds the pseudo-header's sum, or for SCTP zero. Only the kernel can tell for sure.
 */
static __always_inline bool may_be_unfinished(const struct packet *packet, __u16 checksum, __u32 length)
{
    const struct xdp_key *key = &packet->key;
    __u32 addresses = packet->has & EDIT_NEEDS_IPV4 ? sum_words(key->ipv4, sizeof key->ipv4)
                                                    : sum_words(key->ipv6, sizeof key->ipv6);

    return checksum == fold(addresses + bpf_htons(key->ip_proto) + bpf_htons(length));
}

static __always_inline bool parse_transport(struct packet *packet, const __u8 *at, const __u8 *end,
                                            __u32 length, bool is_virtual)
{
    const __u8 proto = packet->key.ip_proto;
    __u16 checksum;

    if (proto == IPPROTO_TCP) {
        if (length < TCP_MIN_SIZE || at + TCP_MIN_SIZE > end)
            return false;
        packet->has |= EDIT_NEEDS_TCP;
        checksum = load_word(at + TCP_CHECKSUM_OFFSET);
    } else if (proto == IPPROTO_UDP) {
        if (length < UDP_SIZE || at + UDP_SIZE > end)
            return false;
        packet->has |= EDIT_NEEDS_UDP;
        checksum = load_word(at + UDP_CHECKSUM_OFFSET);
    } else if (proto == IPPROTO_SCTP) {
        if (length < SCTP_SIZE || at + SCTP_SIZE > end || sum_words(at + SCTP_CHECKSUM_OFFSET, 4) == 0)
            return false;
        checksum = 0;
    } else if (proto == (packet->has & EDIT_NEEDS_IPV4 ? IPPROTO_ICMP : IPPROTO_ICMPV6)) {
        if (length < ICMP_SIZE || at + ICMP_SIZE > end ||
            (proto == IPPROTO_ICMPV6 &&
             (at[0] == NEIGHBOUR_SOLICITATION || at[0] == NEIGHBOUR_ADVERTISEMENT)))
            return false;
        checksum = 0;
    } else {
        return true;
    }
    copy_words(packet->key.ports, at, sizeof packet->key.ports);
    packet->key.headers |= XDP_KEY_HAS_TRANSPORT;
    return !is_virtual || !checksum || !may_be_unfinished(packet, checksum, length);
}

static __always_inline bool parse_ipv4(struct packet *packet, const __u8 *ip, const __u8 *end,
                                       __u32 available, bool is_virtual)
{
    __u32 length;

    if (ip + IPV4_MIN_SIZE > end || ip[0] != IPV4_WITHOUT_OPTIONS ||
        load_word(ip + IPV4_FRAGMENT_OFFSET) & bpf_htons(IPV4_FRAGMENT_BITS))
        return false;
    length = bpf_ntohs(load_word(ip + IPV4_LENGTH_OFFSET));
    packet->has = EDIT_NEEDS_IP | EDIT_NEEDS_IPV4;
    packet->ttl = ip[IPV4_TTL_OFFSET];
    packet->key.ip_tos = ip[1];
    packet->key.ip_proto = ip[IPV4_PROTO_OFFSET];
    copy_words(packet->key.ipv4, ip + IPV4_ADDRESSES_OFFSET, sizeof packet->key.ipv4);
    return length >= IPV4_MIN_SIZE && length <= available &&
           parse_transport(packet, ip + IPV4_MIN_SIZE, end, length - IPV4_MIN_SIZE, is_virtual);
}

static __always_inline bool sets_extension_flags(__u8 next)
{
    return next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING || next == IPPROTO_FRAGMENT ||
           next == IPPROTO_ESP || next == IPPROTO_AH || next == IPPROTO_NONE || next == IPPROTO_DSTOPTS;
}

static __always_inline bool parse_ipv6(struct packet *packet, const __u8 *ip, const __u8 *end,
                                       __u32 available, bool is_virtual)
{
    __u32 length;

    if (ip + IPV6_SIZE > end || ip_version(ip) != 6 || sets_extension_flags(ip[IPV6_NEXT_OFFSET]))
        return false;
    length = bpf_ntohs(load_word(ip + IPV6_LENGTH_OFFSET));
    packet->has = EDIT_NEEDS_IP | EDIT_NEEDS_IPV6;
    packet->ttl = ip[IPV6_HOP_LIMIT_OFFSET];
    packet->key.ip_tos = bpf_ntohs(load_word(ip)) >> 4;
    packet->key.ip_proto = ip[IPV6_NEXT_OFFSET];
    copy_words(&packet->key.ipv6_flow, ip, sizeof packet->key.ipv6_flow);
    copy_words(packet->key.ipv6, ip + IPV6_ADDRESSES_OFFSET, sizeof packet->key.ipv6);
    return IPV6_SIZE + length <= available &&
           parse_transport(packet, ip + IPV6_SIZE, end, length, is_virtual);
}

static __always_inline bool parse_arp(struct xdp_key *key, const __u8 *arp, const __u8 *end)
{
    if (arp + ARP_SIZE > end || load_word(arp) != bpf_htons(ARP_ETHERNET) ||
        load_word(arp + 2) != bpf_htons(ETH_P_IP) || load_word(arp + 4) != bpf_htons(ETH_ALEN << 8 | 4))
        return false;
    key->ports[0] = load_word(arp + 6);
    copy_words(&key->ipv4[0], arp + 14, sizeof key->ipv4[0]);
    copy_words(&key->ipv4[1], arp + 24, sizeof key->ipv4[1]);
    return true;
}

static __always_inline bool parse_network(struct packet *packet, __u16 type, const __u8 *at, const __u8 *end,
                                          bool is_virtual)
{
    const __u32 available = packet->length - ETH_HLEN - packet->n_tags * VLAN_TAG_SIZE;

    packet->key.eth_type = bpf_htons(type >= ETH_P_802_3_MIN ? type : ETH_TYPE_NONE);
    packet->key.headers = XDP_KEY_HAS_NETWORK;
    if (type == ETH_P_IP)
        return parse_ipv4(packet, at, end, available, is_virtual);
    if (type == ETH_P_IPV6)
        return parse_ipv6(packet, at, end, available, is_virtual);
    if (type == ETH_P_ARP)
        return parse_arp(&packet->key, at, end);
    if (ethertype_is_mpls(type) || type == ETH_P_8021AH) {
        if (at + MPLS_ENTRY_SIZE > end)
            return false;
        copy_words(&packet->key.tag, at, sizeof packet->key.tag);
        return type != ETH_P_8021AH || available >= PBB_ITAG_SIZE + ETH_HLEN;
    }
    packet->key.headers = 0;
    if (type < ETH_P_802_3_MIN)
        return at + sizeof(__u16) <= end && load_word(at) != LLC_SNAP_ADDRESSES;
    return !ethertype_is_vlan(type);
}

/* Into a packet that is all zeros. */
__noinline int parse(struct xdp_md *frame, struct packet *packet, int is_virtual)
{
    const __u8 *start = frame_start(frame);
    const __u8 *end = frame_end(frame);
    const __u8 *type = start + ETH_TYPE_OFFSET;

    if (!packet || start + ETH_HLEN > end)
        return false;
    packet->length = end - start;
    copy_words(packet->key.eth_dst, start, ETH_ALEN);
    copy_words(packet->key.eth_src, start + ETH_ALEN, ETH_ALEN);
    for (unsigned i = 0; i < MAX_TAGS && ethertype_is_vlan(bpf_ntohs(load_word(type))); i++) {
        if (type + VLAN_TAG_SIZE + ETH_TYPE_SIZE > end)
            return false;
        copy_words(&packet->tags[i], type, VLAN_TAG_SIZE);
        packet->n_tags = packet->n_tags_in_frame = i + 1;
        type += VLAN_TAG_SIZE;
    }
    show_outer_tag(packet);
    return parse_network(packet, bpf_ntohs(load_word(type)), type + ETH_TYPE_SIZE, end, is_virtual);
}
