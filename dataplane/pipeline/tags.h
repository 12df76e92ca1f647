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
    packet->key.vlan_tci = packet->network > ETH_HLEN ? parse_vlan_tci(data + VLAN_TAG_SIZE + ETH_HLEN) : 0;
}
