/* Runs edits on a packet's headers, and at the end writes those to the frame. A function that returns false
 * has left the frame as it came, for software. */
#pragma once

#include "offload_packet.h"

#define IPV6_CLASS_BITS 0x0ff0

static __always_inline void pop_tag(struct packet *packet)
{
    if (packet->n_tags == 0)
        return;
    packet->needs_padding |= length_now(packet) >= ETH_ZLEN && length_now(packet) < ETH_ZLEN + VLAN_TAG_SIZE;
    packet->tags[0] = packet->tags[1];
    packet->n_tags--;
}

static __always_inline bool push_tag(struct packet *packet, __u16 type)
{
    if (packet->n_tags >= MAX_TAGS)
        return false;
    packet->tags[1] = packet->tags[0];
    packet->tags[0].type = bpf_htons(type);
    packet->tags[0].tci = packet->n_tags ? packet->tags[1].tci & bpf_htons(EDIT_VID_MASK | EDIT_PCP_MASK) : 0;
    packet->n_tags++;
    return true;
}

/* The changes that come before any field is set. An action set makes each of them once. */
__noinline int edit_tags_and_ttl(struct packet *packet, __u32 changes, __u32 tag_type)
{
    if (!packet)
        return false;
    if (changes & EDIT_POP_VLAN)
        pop_tag(packet);
    if (changes & EDIT_PUSH_VLAN && !push_tag(packet, tag_type))
        return false;
    if (changes & EDIT_ENSURE_VLAN && packet->n_tags == 0)
        push_tag(packet, ETH_P_8021Q);
    show_outer_tag(packet);
    return !(changes & EDIT_DEC_TTL) || packet->ttl-- > 1;
}

static __always_inline __u32 mask_if(__u32 changes, __u32 change, __u32 mask)
{
    return changes & change ? mask : 0;
}

__noinline int edit_fields(struct packet *packet, const struct edit *edit)
{
    struct xdp_key *key;
    __u32 changes;
    __u32 mask;

    if (!packet || !edit || edit->needs & ~packet->has)
        return false;
    key = &packet->key;
    changes = edit->changes;
    packet->changes |= changes;
    if (changes & EDIT_ETH_DST)
        copy_words(key->eth_dst, edit->eth_dst, ETH_ALEN);
    if (changes & EDIT_ETH_SRC)
        copy_words(key->eth_src, edit->eth_src, ETH_ALEN);
    mask = mask_if(changes, EDIT_VLAN_VID, EDIT_VID_MASK) | mask_if(changes, EDIT_VLAN_PCP, EDIT_PCP_MASK);
    packet->tags[0].tci ^= (packet->tags[0].tci ^ bpf_htons(edit->tci)) & bpf_htons(mask);
    show_outer_tag(packet);
    if (!(changes & ~EDITS_OF_LINK))
        return true;
    mask = mask_if(changes, EDIT_DSCP, EDIT_DSCP_MASK) | mask_if(changes, EDIT_ECN, EDIT_ECN_MASK);
    key->ip_tos ^= (key->ip_tos ^ edit->tos) & mask;
    if (changes & EDIT_TTL)
        packet->ttl = edit->ttl;
    if (changes & EDIT_IPV4_SRC)
        key->ipv4[0] = edit->source[0];
    if (changes & EDIT_IPV4_DST)
        key->ipv4[1] = edit->destination[0];
    if (changes & EDIT_IPV6_SRC)
        __builtin_memcpy(key->ipv6, edit->source, sizeof edit->source);
    if (changes & EDIT_IPV6_DST)
        __builtin_memcpy(key->ipv6 + 4, edit->destination, sizeof edit->destination);
    if (changes & EDIT_PORT_SRC)
        key->ports[0] = edit->ports[0];
    if (changes & EDIT_PORT_DST)
        key->ports[1] = edit->ports[1];
    return true;
}

static __always_inline bool edit_run(struct packet *packet, const struct edit *edit)
{
    return !edit->changes ||
           (edit_tags_and_ttl(packet, edit->changes, edit->tag_type) && edit_fields(packet, edit));
}

/* Returns how much the sum of the words has grown (RFC 1624). */
static __always_inline __u32 replace_words(__u8 *in_frame, const void *words, unsigned size)
{
    __u32 growth = sum_words(words, size) + size / 2 * 0xffff - sum_words(in_frame, size);

    copy_words(in_frame, words, size);
    return growth;
}

static __always_inline __u32 replace_word(__u8 *in_frame, __u16 word)
{
    return replace_words(in_frame, &word, sizeof word);
}

static __always_inline void adjust_checksum(__u8 *field, __u32 growth)
{
    *(__u16 *)field = ~fold((__u16)~load_word(field) + growth);
}

static __always_inline void write_transport(const struct packet *packet, __u8 *at, const __u8 *end,
                                            __u32 growth)
{
    if (!(packet->changes & (EDITS_OF_IPV4 | EDITS_OF_IPV6 | EDITS_OF_PORTS)) || at + ICMP_SIZE > end)
        return;
    if (packet->has & (EDIT_NEEDS_TCP | EDIT_NEEDS_UDP))
        growth += replace_words(at, packet->key.ports, sizeof packet->key.ports);
    if (packet->has & EDIT_NEEDS_TCP && at + TCP_MIN_SIZE <= end) {
        adjust_checksum(at + TCP_CHECKSUM_OFFSET, growth);
    } else if (packet->has & EDIT_NEEDS_UDP && at + UDP_SIZE <= end && load_word(at + UDP_CHECKSUM_OFFSET)) {
        adjust_checksum(at + UDP_CHECKSUM_OFFSET, growth);
        if (!load_word(at + UDP_CHECKSUM_OFFSET))
            *(__u16 *)(at + UDP_CHECKSUM_OFFSET) = 0xffff;
    } else if (packet->has & EDIT_NEEDS_IPV6 && packet->key.ip_proto == IPPROTO_ICMPV6) {
        adjust_checksum(at + ICMP_CHECKSUM_OFFSET, growth);
    }
}

static __always_inline void write_network(const struct packet *packet, __u8 *ip, const __u8 *end)
{
    const struct xdp_key *key = &packet->key;
    __u32 growth;

    if (packet->has & EDIT_NEEDS_IPV4 && ip + IPV4_MIN_SIZE <= end) {
        growth = replace_words(ip + IPV4_ADDRESSES_OFFSET, key->ipv4, sizeof key->ipv4);
        if (packet->changes & ~(EDITS_OF_LINK | EDITS_OF_PORTS)) {
            adjust_checksum(
                ip + IPV4_CHECKSUM_OFFSET,
                growth + replace_word(ip, bpf_htons(ip[0] << 8 | key->ip_tos)) +
                    replace_word(ip + IPV4_TTL_OFFSET, bpf_htons(packet->ttl << 8 | key->ip_proto)));
        }
        write_transport(packet, ip + IPV4_MIN_SIZE, end, growth);
    } else if (packet->has & EDIT_NEEDS_IPV6 && ip + IPV6_SIZE <= end) {
        growth = replace_words(ip + IPV6_ADDRESSES_OFFSET, key->ipv6, sizeof key->ipv6);
        replace_word(ip, (load_word(ip) & bpf_htons((__u16)~IPV6_CLASS_BITS)) | bpf_htons(key->ip_tos << 4));
        ip[IPV6_HOP_LIMIT_OFFSET] = packet->ttl;
        write_transport(packet, ip + IPV6_SIZE, end, growth);
    }
}

static __always_inline __u32 padding_of(const struct packet *packet)
{
    return packet->needs_padding && length_now(packet) < ETH_ZLEN ? ETH_ZLEN - length_now(packet) : 0;
}

/* Of the two changes of size only the first that is made can fail. */
__noinline int write_frame(struct xdp_md *frame, const struct packet *packet)
{
    __u8 *start;
    __u8 *end;
    __u8 *type;
    int growth;

    if (!packet)
        return false;
    growth = length_now(packet) - packet->length;
    if (padding_of(packet) && (growth > 0 || bpf_xdp_adjust_tail(frame, padding_of(packet)) != 0))
        return false;
    if (growth && bpf_xdp_adjust_head(frame, -growth) != 0)
        return false;
    start = frame_start(frame);
    end = frame_end(frame);
    type = start + ETH_TYPE_OFFSET;
    if (type > end)
        return true;
    copy_words(start, packet->key.eth_dst, ETH_ALEN);
    copy_words(start + ETH_ALEN, packet->key.eth_src, ETH_ALEN);
    for (unsigned i = 0; i < MAX_TAGS && i < packet->n_tags && type + VLAN_TAG_SIZE <= end; i++) {
        copy_words(type, &packet->tags[i], VLAN_TAG_SIZE);
        type += VLAN_TAG_SIZE;
    }
    if (packet->changes & ~EDITS_OF_LINK)
        write_network(packet, type + ETH_TYPE_SIZE, end);
    return true;
}
