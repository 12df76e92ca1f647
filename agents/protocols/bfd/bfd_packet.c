#include "protocols/bfd/bfd_packet.h"

#include <net/if_arp.h>
#include <netinet/in.h>
#include <netinet/ip.h>

#include <knit/ethernet.h>
#include <knit/reader.h>

#include "lib/mac.h"
#include "protocols/bfd/bfd_ipv6.h"

#define VERSION 1
#define PACKET_SIZE 24
#define LEAST_AUTH_SIZE 2
#define SHA1_AUTH_SIZE (BFD_SIGNED_SIZE - PACKET_SIZE)
#define SINGLE_HOP_TTL 255
#define IPV4_WITHOUT_OPTIONS 0x45
#define ARP_FOR_IPV4 UINT64_C(0x000108000604) /* the kinds of address, and their sizes */

_Static_assert(BFD_FRAME_SIZE == ETH_HLEN + IPV6_SIZE + UDP_SIZE + BFD_SIGNED_SIZE, "the largest fits");

enum flag {
    POLL = 0x20,
    FINAL = 0x10,
    INDEPENDENT = 0x08,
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

static uint8_t *append_ipv4(uint8_t *frame, const struct bfd_path *path, size_t payload_size)
{
    uint8_t *ip = append_ethernet(frame, path->peer_mac, path->local_mac, ETH_P_IP);
    uint8_t *at = ip;

    at = append_be(at, 1, IPV4_WITHOUT_OPTIONS);
    at = append_be(at, 1, IPTOS_PREC_INTERNETCONTROL);
    at = append_be(at, 2, IPV4_MIN_SIZE + payload_size);
    at = append_be(at, 4, IP_DF);
    at = append_be(at, 1, SINGLE_HOP_TTL);
    at = append_be(at, 1, IPPROTO_UDP);
    at = append_be(at, 2, 0);
    at = append_be(at, 4, path->local_ip);
    at = append_be(at, 4, path->peer_ip);
    store_be16(ip + IPV4_CHECKSUM_OFFSET, checksum_of(ip));
    return at;
}

size_t bfd_packet_encode_body(const struct bfd_packet *packet, uint8_t body[BFD_SIGNED_SIZE])
{
    const struct bfd_auth_section *auth = &packet->auth;
    bool is_signed = auth->type != BFD_AUTH_NONE;
    uint8_t *at = append_be(body, 1, VERSION << 5 | packet->diagnostic);

    at = append_be(at, 1,
                   packet->state << 6 | packet->is_poll * POLL | packet->is_final * FINAL |
                       packet->is_independent * INDEPENDENT | is_signed * AUTHENTICATED |
                       packet->demands * DEMAND);
    at = append_be(at, 1, packet->multiplier);
    at = append_be(at, 1, is_signed ? BFD_SIGNED_SIZE : PACKET_SIZE);
    at = append_be(at, 4, packet->my_discriminator);
    at = append_be(at, 4, packet->your_discriminator);
    at = append_be(at, 4, packet->desired_transmit_us);
    at = append_be(at, 4, packet->required_receive_us);
    at = append_be(at, 4, packet->required_echo_us);
    if (!is_signed)
        return PACKET_SIZE;
    at = append_be(at, 1, (uint8_t)auth->type);
    at = append_be(at, 1, SHA1_AUTH_SIZE);
    at = append_be(at, 1, auth->key_id);
    at = append_be(at, 1, auth->reserved);
    memcpy(append_be(at, 4, auth->sequence), auth->digest, BFD_DIGEST_SIZE);
    return BFD_SIGNED_SIZE;
}

size_t bfd_packet_encode(const struct bfd_packet *packet, const struct bfd_path *path,
                         uint8_t frame[BFD_FRAME_SIZE])
{
    uint8_t body[BFD_SIGNED_SIZE];
    size_t size = UDP_SIZE + bfd_packet_encode_body(packet, body);
    uint8_t *udp = path->is_ipv6 ? bfd_ipv6_append_headers(frame, path, IPPROTO_UDP, size)
                                 : append_ipv4(frame, path, size);
    uint8_t *checksum = append_be(append_be(append_be(udp, 2, path->source_port), 2, BFD_UDP_PORT), 2, size);

    memcpy(append_be(checksum, 2, 0), body, size - UDP_SIZE);
    /* Only IPv4 may do without it. */
    if (path->is_ipv6) {
        uint16_t sum = bfd_ipv6_checksum(frame);

        store_be16(checksum, sum ? sum : UINT16_MAX);
    }
    return udp + size - frame;
}

/* The payload, or a reader that has overrun. */
static struct reader read_ipv4(struct reader frame, struct bfd_path *path)
{
    const struct reader refused = {.overrun = true};
    const uint8_t *ip;

    *path = (struct bfd_path){0};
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
    return read_part(&frame, (size_t)load_be16(ip + IPV4_LENGTH_OFFSET) - IPV4_MIN_SIZE);
}

/* The UDP payload, likewise. Its checksum is not checked: across a veth, a kernel leaves it unfinished. */
static struct reader read_headers(struct reader frame, struct bfd_path *path)
{
    struct reader udp = read_ipv4(frame, path);

    if (udp.overrun)
        udp = bfd_ipv6_read_headers(frame, IPPROTO_UDP, path);
    path->source_port = read_u16(&udp);
    if (read_u16(&udp) != BFD_UDP_PORT)
        return (struct reader){.overrun = true};
    return read_part(&udp, (size_t)(read_u32(&udp) >> 16) - UDP_SIZE);
}

static bool read_auth(struct reader section, struct bfd_auth_section *auth)
{
    size_t available = section.left;
    uint8_t type = read_u8(&section);
    uint8_t length = read_u8(&section);

    if (type != BFD_AUTH_KEYED_SHA1 && type != BFD_AUTH_METICULOUS_SHA1) {
        auth->type = BFD_AUTH_UNSUPPORTED;
        return length >= LEAST_AUTH_SIZE && length <= available;
    }
    if (length != SHA1_AUTH_SIZE || available != SHA1_AUTH_SIZE)
        return false;
    auth->type = type;
    auth->key_id = read_u8(&section);
    auth->reserved = read_u8(&section);
    auth->sequence = read_u32(&section);
    memcpy(auth->digest, read_bytes(&section, BFD_DIGEST_SIZE), BFD_DIGEST_SIZE);
    return true;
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
    packet->required_echo_us = read_u32(&body);
    packet->is_independent = flags & INDEPENDENT;
    /* RFC 5880, 6.8.6. */
    return !body.overrun && first >> 5 == VERSION && length >= PACKET_SIZE && length <= available &&
           packet->multiplier != 0 && !(flags & MULTIPOINT) && packet->my_discriminator != 0 &&
           (packet->your_discriminator != 0 || packet->state <= BFD_DOWN) &&
           (!(flags & AUTHENTICATED) || read_auth(read_part(&body, length - PACKET_SIZE), &packet->auth));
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

    *path = (struct bfd_path){0};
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
