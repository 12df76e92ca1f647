#include "pipeline/tags.h"

#include "pipeline/frame.h"

#define PRIORITY_BITS 0xe0 /* of the first byte of a VLAN tag and of an I-TAG alike */
#define ISID_MASK 0xffffff

enum drop tags_push_vlan(struct packet *packet, uint16_t type)
{
    uint8_t *tag = frame_insert(packet->mbuf, ETH_TYPE_OFFSET, VLAN_TAG_SIZE);

    if (!tag)
        return DROP_NO_HEADROOM;
    store_be16(tag, type);
    store_be16(tag + ETH_TYPE_SIZE, be16toh(packet->key.vlan_tci) & ~KEY_VLAN_PRESENT);
    packet->key.headers |= packet->key.vlan_tci ? KEY_HAS_INNER_TAG : 0;
    packet->key.vlan_tci |= htobe16(KEY_VLAN_PRESENT);
    packet->network += VLAN_TAG_SIZE;
    return DROP_NONE;
}

/* A copy of the outermost entry, or else label 0 with the IP header's TTL. */
static uint32_t new_mpls_entry(const struct packet *packet)
{
    uint16_t type = packet_network_type(packet);
    const uint8_t *header = packet_network(packet);

    if (ethertype_is_mpls(type))
        return load_be32(header) & ~MPLS_BOTTOM;
    if (ethertype_is_ip(type))
        return MPLS_BOTTOM | header[type == ETH_P_IP ? IPV4_TTL_OFFSET : IPV6_HOP_LIMIT_OFFSET];
    return MPLS_BOTTOM;
}

/* Labels behind a SNAP header count in the 802.3 length, which must not turn into an EtherType. */
static void change_802_3_length(struct packet *packet, int change)
{
    if (UNLIKELY(parse_found_snap(packet))) {
        uint8_t *length = packet_network(packet) - SNAP_SIZE - ETH_TYPE_SIZE;

        store_be16(length, MIN(MAX(load_be16(length) + change, 0), ETH_P_802_3_MIN - 1));
    }
}

/* Behind any VLAN tags, where routers and Open vSwitch expect it. */
enum drop tags_push_mpls(struct packet *packet, uint16_t type)
{
    uint32_t entry = new_mpls_entry(packet);
    uint8_t *gap = frame_insert(packet->mbuf, packet->network, MPLS_ENTRY_SIZE);

    if (!gap)
        return DROP_NO_HEADROOM;
    store_be16(gap - ETH_TYPE_SIZE, type);
    store_be32(gap, entry);
    change_802_3_length(packet, MPLS_ENTRY_SIZE);
    packet->key.eth_type = htobe16(type);
    packet->key.headers = (packet->key.headers & KEY_HAS_INNER_TAG) | KEY_HAS_NETWORK;
    packet->key.ip_proto = 0;
    packet->key.tag = htobe32(entry);
    packet->ip_traits = 0;
    return DROP_NONE;
}

void tags_pop_mpls(struct packet *packet, uint16_t next_type)
{
    uint8_t *data = packet_data(packet);

    if (!ethertype_is_mpls(packet_network_type(packet)))
        return;
    store_be16(data + packet->network - ETH_TYPE_SIZE, next_type);
    change_802_3_length(packet, -MPLS_ENTRY_SIZE);
    memmove(data + MPLS_ENTRY_SIZE, data, packet->network);
    tags_shorten(packet, MPLS_ENTRY_SIZE);
    packet->key.headers = 0;
    if (UNLIKELY(packet->mbuf->next))
        parse_frame(packet, PARSE_ALL); /* which also fetches the header under the next label */
    else
        parse_frame_quickly(packet, PARSE_ALL);
}

enum drop tags_push_pbb(struct packet *packet)
{
    uint32_t isid = packet_network_type(packet) == ETH_P_8021AH ? be32toh(packet->key.tag) & ISID_MASK : 0;
    uint8_t *outer = frame_insert(packet->mbuf, 0, ETH_HLEN + PBB_ITAG_SIZE);

    if (!outer)
        return DROP_NO_HEADROOM;
    memcpy(outer, outer + ETH_HLEN + PBB_ITAG_SIZE, ETH_TYPE_OFFSET);
    store_be16(outer + ETH_TYPE_OFFSET, ETH_P_8021AH);
    store_be32(outer + ETH_HLEN, isid);
    outer[ETH_HLEN] = be16toh(packet->key.vlan_tci) >> 8 & PRIORITY_BITS;
    parse_frame(packet, PARSE_ALL);
    return DROP_NONE;
}

void tags_pop_pbb(struct packet *packet)
{
    if (packet_network_type(packet) != ETH_P_8021AH)
        return;
    tags_shorten(packet, packet->network + PBB_ITAG_SIZE);
    parse_frame(packet, PARSE_ALL);
}
