#include "protocols/bfd/bfd_ipv6.h"

#include <netinet/icmp6.h>
#include <netinet/ip.h>

#include <knit/ethernet.h>

#define VERSION 6
#define SINGLE_HOP_LIMIT 255
#define ADDRESS_SIZE sizeof(struct in6_addr)
#define MULTICAST_MAC UINT64_C(0x333300000000) /* and the group's last four bytes (RFC 2464, 7) */
#define SOLICITED_SIZE 3                       /* of an address's end, which chooses its group */
#define OPTION_UNIT 8
#define ND_SIZE (sizeof(struct nd_neighbor_solicit) + OPTION_UNIT)
#define SOLICITED 0x40000000
#define OVERRIDE 0x20000000

static uint8_t *append_address(uint8_t *at, const struct in6_addr *address)
{
    memcpy(at, address, ADDRESS_SIZE);
    return at + ADDRESS_SIZE;
}

static void read_address(struct reader *reader, struct in6_addr *address)
{
    const uint8_t *bytes = read_bytes(reader, ADDRESS_SIZE);

    if (bytes)
        memcpy(address, bytes, ADDRESS_SIZE);
}

uint8_t *bfd_ipv6_append_headers(uint8_t *frame, const struct bfd_path *path, uint8_t protocol,
                                 size_t payload_size)
{
    uint8_t *at = append_be(append_be(frame, ETH_ALEN, path->peer_mac), ETH_ALEN, path->local_mac);

    at = append_be(at, 2, ETH_P_IPV6);
    at = append_be(at, 4, VERSION << 28 | IPTOS_PREC_INTERNETCONTROL << 20);
    at = append_be(at, 2, payload_size);
    at = append_be(at, 1, protocol);
    at = append_be(at, 1, SINGLE_HOP_LIMIT);
    return append_address(append_address(at, &path->local_ipv6), &path->peer_ipv6);
}

struct reader bfd_ipv6_read_headers(struct reader frame, uint8_t protocol, struct bfd_path *path)
{
    const struct reader refused = {.overrun = true};
    uint16_t payload_size;

    *path = (struct bfd_path){.is_ipv6 = true};
    path->local_mac = read_be(&frame, ETH_ALEN);
    path->peer_mac = read_be(&frame, ETH_ALEN);
    if (read_u16(&frame) != ETH_P_IPV6 || read_u32(&frame) >> 28 != VERSION)
        return refused;
    payload_size = read_u16(&frame);
    if (read_u8(&frame) != protocol || read_u8(&frame) != SINGLE_HOP_LIMIT)
        return refused;
    read_address(&frame, &path->peer_ipv6);
    read_address(&frame, &path->local_ipv6);
    return frame.overrun || IN6_IS_ADDR_MULTICAST(&path->peer_ipv6) ? refused
                                                                    : read_part(&frame, payload_size);
}

uint16_t bfd_ipv6_checksum(const uint8_t *frame)
{
    const uint8_t *ip = frame + ETH_HLEN;
    size_t payload_size = load_be16(ip + IPV6_LENGTH_OFFSET);
    uint32_t sum = payload_size + ip[IPV6_NEXT_OFFSET];

    for (size_t at = IPV6_ADDRESSES_OFFSET; at < IPV6_SIZE + payload_size; at++)
        sum += at % 2 ? ip[at] : ip[at] << 8;
    sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t) ~(sum + (sum >> 16));
}

/* RFC 4291, 2.7.1. */
static struct in6_addr solicited_group(const struct in6_addr *address)
{
    struct in6_addr group = {.s6_addr = {0xff, 0x02, [11] = 0x01, 0xff}};

    memcpy(group.s6_addr + ADDRESS_SIZE - SOLICITED_SIZE, address->s6_addr + ADDRESS_SIZE - SOLICITED_SIZE,
           SOLICITED_SIZE);
    return group;
}

static uint64_t mac_of_group(struct in6_addr group)
{
    return MULTICAST_MAC | load_be32(group.s6_addr + ADDRESS_SIZE - sizeof(uint32_t));
}

uint64_t bfd_ipv6_solicited_mac(const struct in6_addr *address)
{
    return mac_of_group(solicited_group(address));
}

size_t bfd_ipv6_encode_nd(const struct bfd_path *path, bool is_reply, uint8_t frame[BFD_FRAME_SIZE])
{
    static const struct in6_addr all_nodes = {.s6_addr = {0xff, 0x02, [15] = 0x01}};
    /* A node that checks whether the address is taken has none at which to be answered (7.2.4). */
    bool is_unicast = is_reply && !IN6_IS_ADDR_UNSPECIFIED(&path->peer_ipv6);
    struct bfd_path outer = *path;
    uint8_t *icmp;
    uint8_t *at;

    if (!is_unicast) {
        outer.peer_ipv6 = is_reply ? all_nodes : solicited_group(&path->peer_ipv6);
        outer.peer_mac = mac_of_group(outer.peer_ipv6);
    }
    icmp = bfd_ipv6_append_headers(frame, &outer, IPPROTO_ICMPV6, ND_SIZE);
    at = append_be(icmp, 1, is_reply ? ND_NEIGHBOR_ADVERT : ND_NEIGHBOR_SOLICIT);
    at = append_be(at, 3, 0);
    at = append_be(at, 4, is_reply * OVERRIDE | is_unicast * SOLICITED);
    at = append_address(at, is_reply ? &path->local_ipv6 : &path->peer_ipv6);
    at = append_be(at, 1, is_reply ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR);
    at = append_be(at, 1, 1);
    at = append_be(at, ETH_ALEN, path->local_mac);
    store_be16(icmp + ICMP_CHECKSUM_OFFSET, bfd_ipv6_checksum(frame));
    return at - frame;
}

/* Without the option, the frame's source address stands. */
static bool read_options(struct reader options, uint8_t wanted, uint64_t *mac)
{
    while (options.left > 0) {
        uint8_t type = read_u8(&options);
        size_t size = (size_t)read_u8(&options) * OPTION_UNIT;
        const uint8_t *value = size > 0 ? read_bytes(&options, size - 2) : NULL;

        if (!value)
            return false;
        if (type == wanted && size == OPTION_UNIT)
            *mac = load_be(value, ETH_ALEN);
    }
    return true;
}

bool bfd_ipv6_decode_nd(const uint8_t *frame, size_t size, struct bfd_path *path, bool *is_reply)
{
    struct reader icmp = bfd_ipv6_read_headers((struct reader){frame, size}, IPPROTO_ICMPV6, path);
    uint8_t type = read_u8(&icmp);
    uint8_t code = read_u8(&icmp);
    struct in6_addr *target;

    *is_reply = type == ND_NEIGHBOR_ADVERT;
    target = *is_reply ? &path->peer_ipv6 : &path->local_ipv6;
    read_bytes(&icmp, 6); /* the checksum and the flags */
    read_address(&icmp, target);
    return !icmp.overrun && (*is_reply || type == ND_NEIGHBOR_SOLICIT) && code == 0 &&
           !IN6_IS_ADDR_MULTICAST(target) && bfd_ipv6_checksum(frame) == 0 &&
           read_options(icmp, *is_reply ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR, &path->peer_mac);
}
