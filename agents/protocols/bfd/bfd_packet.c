#include "protocols/bfd/bfd_packet.h"

#include <net/if_arp.h>
#include <netinet/in.h>
#include <netinet/ip.h>

#include <knit/ethernet.h>
#include <knit/reader.h>

#include "lib/mac.h"

#define VERSION 1
#define PACKET_SIZE 24
#define SINGLE_HOP_TTL 255
#define IPV4_WITHOUT_OPTIONS 0x45
#define ARP_FOR_IPV4 UINT64_C(0x000108000604) /* the kinds of address, and their sizes */

enum flag {
    POLL = 0x20,
    FINAL = 0x10,
    AUTHENTICATED = 0x04,
    DEMAND = 0x02,
    MULTIPOINT = 0x01,
};

/* RFC 1071. It is 0 over a header whose checksum is right. */
static uint16_t checksum_of(const uint8_t *ip)
{
    uint32_t sum = 0;

    for (unsigned at = 0; at < IPV4_MIN_SIZE; at += 2)
        sum += load_be16(ip + at);
    sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t) ~(sum + (sum >> 16));
}

static uint8_t *append_ethernet(uint8_t *at, uint64_t destination, uint64_t source, uint16_t type)
{
    return append_be(append_be(append_be(at, ETH_ALEN, destination), ETH_ALEN, source), 2, type);
}

static uint8_t *append_headers(uint8_t *frame, const struct bfd_path *path)
{
    uint8_t *ip = append_ethernet(frame, path->peer_mac, path->local_mac, ETH_P_IP);
    uint8_t *at = ip;

    at = append_be(at, 1, IPV4_WITHOUT_OPTIONS);
    at = append_be(at, 1, IPTOS_PREC_INTERNETCONTROL);
    at = append_be(at, 2, IPV4_MIN_SIZE + UDP_SIZE + PACKET_SIZE);
    at = append_be(at, 4, IP_DF);
    at = append_be(at, 1, SINGLE_HOP_TTL);
    at = append_be(at, 1, IPPROTO_UDP);
    at = append_be(at, 2, 0);
    at = append_be(at, 4, path->local_ip);
    at = append_be(at, 4, path->peer_ip);
    store_be16(ip + IPV4_CHECKSUM_OFFSET, checksum_of(ip));
    at = append_be(at, 2, path->source_port);
    at = append_be(at, 2, BFD_UDP_PORT);
    at = append_be(at, 2, UDP_SIZE + PACKET_SIZE);
    return append_be(at, 2, 0);
}

void bfd_packet_encode(const struct bfd_packet *packet, const struct bfd_path *path,
                       uint8_t frame[BFD_FRAME_SIZE])
{
    uint8_t *at = append_headers(frame, path);

    at = append_be(at, 1, VERSION << 5 | packet->diagnostic);
    at = append_be(at, 1,
                   packet->state << 6 | packet->is_poll * POLL | packet->is_final * FINAL |
                       packet->demands * DEMAND);
    at = append_be(at, 1, packet->multiplier);
    at = append_be(at, 1, PACKET_SIZE);
    at = append_be(at, 4, packet->my_discriminator);
    at = append_be(at, 4, packet->your_discriminator);
    at = append_be(at, 4, packet->desired_transmit_us);
    at = append_be(at, 4, packet->required_receive_us);
    append_be(at, 4, 0); /* no echo function */
}

/* The UDP payload, or a reader that has overrun. Its checksum is not checked: across a veth, a kernel leaves
 * it unfinished. */
static struct reader read_headers(struct reader frame, struct bfd_path *path)
{
    const struct reader refused = {.overrun = true};
    const uint8_t *ip;
    struct reader udp;

    path->local_mac = read_be(&frame, ETH_ALEN);
    path->peer_mac = read_be(&frame, ETH_ALEN);
    if (read_u16(&frame) != ETH_P_IP || !(ip = read_bytes(&frame, IPV4_MIN_SIZE)))
        return refused;
    if (ip[0] != IPV4_WITHOUT_OPTIONS || ip[IPV4_TTL_OFFSET] != SINGLE_HOP_TTL ||
        ip[IPV4_PROTO_OFFSET] != IPPROTO_UDP || load_be16(ip + IPV4_FRAGMENT_OFFSET) & ~IP_DF ||
        checksum_of(ip) != 0)
        return refused;
    path->peer_ip = load_be32(ip + IPV4_ADDRESSES_OFFSET);
    path->local_ip = load_be32(ip + IPV4_ADDRESSES_OFFSET + 4);
    udp = read_part(&frame, (size_t)load_be16(ip + IPV4_LENGTH_OFFSET) - IPV4_MIN_SIZE);
    path->source_port = read_u16(&udp);
    if (read_u16(&udp) != BFD_UDP_PORT)
        return refused;
    return read_part(&udp, (size_t)(read_u32(&udp) >> 16) - UDP_SIZE);
}

bool bfd_packet_decode(const uint8_t *frame, size_t size, struct bfd_packet *packet, struct bfd_path *path)
{
    struct reader body = read_headers((struct reader){frame, size}, path);
    size_t available = body.left;
    uint8_t first = read_u8(&body);
    uint8_t flags = read_u8(&body);
    uint8_t length;

    *packet = (struct bfd_packet){flags >> 6, first & 0x1f, flags & POLL, flags & FINAL, flags & DEMAND};
    packet->multiplier = read_u8(&body);
    length = read_u8(&body);
    packet->my_discriminator = read_u32(&body);
    packet->your_discriminator = read_u32(&body);
    packet->desired_transmit_us = read_u32(&body);
    packet->required_receive_us = read_u32(&body);
    /* RFC 5880, 6.8.6. */
    return !body.overrun && first >> 5 == VERSION && length >= PACKET_SIZE && length <= available &&
           packet->multiplier != 0 && !(flags & (MULTIPOINT | AUTHENTICATED)) &&
           packet->my_discriminator != 0 && (packet->your_discriminator != 0 || packet->state <= BFD_DOWN);
}

size_t bfd_packet_encode_arp(const struct bfd_path *path, bool is_reply, uint8_t frame[BFD_FRAME_SIZE])
{
    uint8_t *at;

    memset(frame, 0, ETH_ZLEN);
    at = append_ethernet(frame, is_reply ? path->peer_mac : MAC_MASK, path->local_mac, ETH_P_ARP);
    at = append_be(at, 6, ARP_FOR_IPV4);
    at = append_be(at, 2, is_reply ? ARPOP_REPLY : ARPOP_REQUEST);
    at = append_be(at, ETH_ALEN, path->local_mac);
    at = append_be(at, 4, path->local_ip);
    at = append_be(at, ETH_ALEN, is_reply ? path->peer_mac : 0);
    append_be(at, 4, path->peer_ip);
    return ETH_ZLEN;
}

bool bfd_packet_decode_arp(const uint8_t *frame, size_t size, struct bfd_path *path, bool *is_reply)
{
    struct reader reader = {frame, size};
    uint16_t operation;

    read_bytes(&reader, ETH_HLEN);
    if (read_be(&reader, 6) != ARP_FOR_IPV4)
        return false;
    operation = read_u16(&reader);
    path->peer_mac = read_be(&reader, ETH_ALEN);
    path->peer_ip = read_u32(&reader);
    path->local_mac = read_be(&reader, ETH_ALEN);
    path->local_ip = read_u32(&reader);
    *is_reply = operation == ARPOP_REPLY;
    return !reader.overrun && (*is_reply || operation == ARPOP_REQUEST);
}
