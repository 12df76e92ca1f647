/* Pushing and popping VLAN, MPLS and PBB headers (OpenFlow 1.3.5, 5.12). Each keeps the key in step
 * with the frame, and a pop of something that is not there does nothing. */
#pragma once

#include "pipeline/drop.h"
#include "pipeline/parse.h"

enum drop tags_push_vlan(struct packet *packet, uint16_t type);
enum drop tags_push_mpls(struct packet *packet, uint16_t type);
enum drop tags_push_pbb(struct packet *packet);
void tags_pop_mpls(struct packet *packet, uint16_t next_type);
void tags_pop_pbb(struct packet *packet);

/* Gives up the frame's first bytes. */
static ALWAYS_INLINE void tags_shorten(struct packet *packet, unsigned size)
{
    struct rte_mbuf *frame = packet->mbuf;

    if (frame->pkt_len >= ETH_ZLEN && frame->pkt_len < ETH_ZLEN + size)
        packet->flags |= PACKET_NEEDS_PADDING;
    frame->data_off += size;
    frame->data_len -= size;
    frame->pkt_len -= size;
}

static ALWAYS_INLINE void tags_pop_vlan(struct packet *packet)
{
    uint8_t *data = packet_data(packet);
    uint8_t addresses[ETH_TYPE_OFFSET];

    if (UNLIKELY(!packet->key.vlan_tci))
        return;
    memcpy(addresses, data, sizeof addresses);
    memcpy(data + VLAN_TAG_SIZE, addresses, sizeof addresses);
    tags_shorten(packet, VLAN_TAG_SIZE);
    packet->network -= VLAN_TAG_SIZE;
    packet->key.vlan_tci = 0;
    if (UNLIKELY(packet->key.headers & KEY_HAS_INNER_TAG)) {
        packet->key.vlan_tci = parse_vlan_tci(data + VLAN_TAG_SIZE + ETH_HLEN);
        if (packet->network == ETH_HLEN + VLAN_TAG_SIZE + (parse_found_snap(packet) ? SNAP_SIZE : 0))
            packet->key.headers &= ~KEY_HAS_INNER_TAG;
    }
}

/* These do nothing to a packet that lacks the tag. Values are placed as in the key. */

static inline void tags_set_vlan_id(struct packet *packet, uint16_t id)
{
    uint8_t *tci = packet_data(packet) + ETH_HLEN;

    if (!packet->key.vlan_tci)
        return;
    store_be16(tci, (load_be16(tci) & ~VLAN_ID_MASK) | (id & VLAN_ID_MASK));
    packet->key.vlan_tci = parse_vlan_tci(tci);
}

static inline void tags_set_mpls_label(struct packet *packet, uint32_t label)
{
    uint8_t *entry = packet_network(packet);

    if (!ethertype_is_mpls(packet_network_type(packet)))
        return;
    store_be32(entry, (load_be32(entry) & ~MPLS_LABEL_MASK) | label);
    memcpy(&packet->key.tag, entry, sizeof packet->key.tag);
}

static inline enum drop tags_decrement_mpls_ttl(struct packet *packet)
{
    uint8_t *entry = packet_network(packet);

    if (!ethertype_is_mpls(packet_network_type(packet)))
        return DROP_NONE;
    if (entry[MPLS_TTL_OFFSET] <= 1)
        return DROP_TTL_EXPIRED;
    store_be32(entry, load_be32(entry) - 1);
    return DROP_NONE;
}
