#include "pipeline/pseudo_header.h"

#include "pipeline/checksum.h"
#include "pipeline/parse.h"

#define IPV4_ADDRESS_SIZE 4
#define IPV6_ADDRESS_SIZE 16
#define ROUTE_TYPE_OFFSET 2
#define ROUTE_LEFT_OFFSET 3
#define ROUTE_LIST_OFFSET 8
#define OPTION_PAD1 0
#define OPTION_HOME_ADDRESS 201

enum route_type {
    ROUTE_SOURCE = 0,   /* RFC 2460, 4.4 */
    ROUTE_MOBILE = 2,   /* RFC 6275, 6.4 */
    ROUTE_RPL = 3,      /* RFC 6554, 3 */
    ROUTE_SEGMENTS = 4, /* RFC 8754, 2 */
};

struct pseudo_header {
    uint8_t source[IPV6_ADDRESS_SIZE];
    uint8_t destination[IPV6_ADDRESS_SIZE];
    uint8_t protocol;
};

/* RFC 791, 3.1: the pointer counts from 1, and has passed the last address once the route is finished. */
static void read_source_route(struct pseudo_header *pseudo, const uint8_t *option, unsigned size)
{
    const unsigned list = IPOPT_MINOFF - 1;
    unsigned last;

    if (size < list + IPV4_ADDRESS_SIZE)
        return;
    last = size - (size - list) % IPV4_ADDRESS_SIZE - IPV4_ADDRESS_SIZE;
    if (option[IPOPT_OFFSET] <= last + 1)
        memcpy(pseudo->destination, option + last, IPV4_ADDRESS_SIZE);
}

static void read_ipv4(struct pseudo_header *pseudo, const uint8_t *ip, unsigned size)
{
    memcpy(pseudo->source, ip + IPV4_ADDRESSES_OFFSET, IPV4_ADDRESS_SIZE);
    memcpy(pseudo->destination, ip + IPV4_ADDRESSES_OFFSET + IPV4_ADDRESS_SIZE, IPV4_ADDRESS_SIZE);
    pseudo->protocol = ip[IPV4_PROTO_OFFSET];
    for (unsigned at = IPV4_MIN_SIZE, length; at + IPOPT_OLEN < size && ip[at] != IPOPT_END; at += length) {
        length = ip[at] == IPOPT_NOP ? 1 : ip[at + IPOPT_OLEN];
        if (length == 0 || at + length > size)
            return;
        if (ip[at] == IPOPT_LSRR || ip[at] == IPOPT_SSRR)
            read_source_route(pseudo, ip + at, length);
    }
}

/* RFC 8200, 8.1. RPL leaves out the first bytes of an address, which are those of the destination so far. */
static void read_routing_header(struct pseudo_header *pseudo, const uint8_t *header, unsigned size)
{
    const uint8_t type = header[ROUTE_TYPE_OFFSET];
    const unsigned elided = type == ROUTE_RPL ? header[4] & 0xf : 0;
    const unsigned padding = type == ROUTE_RPL ? header[5] >> 4 : 0;
    const unsigned kept = IPV6_ADDRESS_SIZE - elided;
    const bool has_address = size >= ROUTE_LIST_OFFSET + kept + padding;

    if (header[ROUTE_LEFT_OFFSET] == 0)
        return;
    if (has_address && type == ROUTE_SEGMENTS)
        memcpy(pseudo->destination, header + ROUTE_LIST_OFFSET, kept);
    else if (has_address && (type == ROUTE_SOURCE || type == ROUTE_MOBILE || type == ROUTE_RPL))
        memcpy(pseudo->destination + elided, header + size - padding - kept, kept);
    else
        memset(pseudo->destination, 0, sizeof pseudo->destination);
}

/* RFC 6275, 11.3.1: a mobile node's checksums cover its home address. */
static void read_destination_options(struct pseudo_header *pseudo, const uint8_t *header, unsigned size)
{
    for (unsigned at = 2; at + 2 + IPV6_ADDRESS_SIZE <= size;
         at += header[at] == OPTION_PAD1 ? 1 : 2 + header[at + 1]) {
        if (header[at] == OPTION_HOME_ADDRESS && header[at + 1] == IPV6_ADDRESS_SIZE)
            memcpy(pseudo->source, header + at + 2, IPV6_ADDRESS_SIZE);
    }
}

static void read_ipv6(struct pseudo_header *pseudo, const uint8_t *ip, unsigned size)
{
    memcpy(pseudo->source, ip + IPV6_ADDRESSES_OFFSET, IPV6_ADDRESS_SIZE);
    memcpy(pseudo->destination, ip + IPV6_ADDRESSES_OFFSET + IPV6_ADDRESS_SIZE, IPV6_ADDRESS_SIZE);
    pseudo->protocol = ip[IPV6_NEXT_OFFSET];
    for (unsigned at = IPV6_SIZE, length; at + IPV6_OPTION_UNIT <= size; at += length) {
        length = parse_extension_size(pseudo->protocol, ip + at);
        if (at + length > size)
            return;
        if (pseudo->protocol == IPPROTO_ROUTING)
            read_routing_header(pseudo, ip + at, length);
        else if (pseudo->protocol == IPPROTO_DSTOPTS)
            read_destination_options(pseudo, ip + at, length);
        pseudo->protocol = ip[at];
    }
}

static struct pseudo_header read_ip(const uint8_t *ip, unsigned size)
{
    struct pseudo_header pseudo = {0};

    if (ip_version(ip) == 4)
        read_ipv4(&pseudo, ip, size);
    else if (size >= IPV6_SIZE)
        read_ipv6(&pseudo, ip, size);
    return pseudo;
}

uint8_t pseudo_header_protocol(const uint8_t *ip, unsigned size)
{
    return read_ip(ip, size).protocol;
}

uint16_t pseudo_header_sum(const uint8_t *ip, unsigned size, unsigned length)
{
    const struct pseudo_header pseudo = read_ip(ip, size);
    uint16_t addresses = checksum_add(rte_raw_cksum(pseudo.source, sizeof pseudo.source),
                                      rte_raw_cksum(pseudo.destination, sizeof pseudo.destination));

    return checksum_add(checksum_add(addresses, htobe16(pseudo.protocol)), htobe16(length));
}
