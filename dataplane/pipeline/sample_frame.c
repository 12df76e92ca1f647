#include "pipeline/sample_frame.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>

#include "pipeline/checksum.h"
#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/set_field.h"

#define TTL 64
#define PAYLOAD_SIZE 32 /* of IP: room for a TCP header, or for neighbour discovery with one option */
#define ND_OPTION_OFFSET 24
#define LARGEST_SIZE (ETH_HLEN + VLAN_TAG_SIZE + IPV6_SIZE + PAYLOAD_SIZE)

static void write_transport(uint8_t *header, const struct flow_key *key)
{
    if (key->ip_proto == IPPROTO_TCP)
        store_be16(header + TCP_FLAGS_OFFSET - 1, TCP_MIN_SIZE / 4 << 12 | be16toh(key->tcp_flags));
    if (key->ip_proto == IPPROTO_UDP)
        store_be16(header + UDP_LENGTH_OFFSET, PAYLOAD_SIZE);
    if (key->ip_proto == IPPROTO_ICMP)
        checksum_store(header + ICMP_CHECKSUM_OFFSET, UINT16_MAX);
    if (key->ip_proto == IPPROTO_ICMPV6) {
        header[ND_OPTION_OFFSET] =
            key->transport[0] == ND_NEIGHBOR_ADVERT ? ND_OPT_TARGET_LINKADDR : ND_OPT_SOURCE_LINKADDR;
        header[ND_OPTION_OFFSET + 1] = 1;
    }
}

/* Returns its size, with the payload. */
static unsigned write_ip(uint8_t *ip, const struct flow_key *key, bool is_ipv4)
{
    unsigned size = is_ipv4 ? IPV4_MIN_SIZE : IPV6_SIZE;
    uint8_t *transport = ip + size;
    uint8_t *checksum =
        transport + (key->ip_proto == IPPROTO_TCP ? TCP_CHECKSUM_OFFSET : ICMP_CHECKSUM_OFFSET);

    ip[0] = is_ipv4 ? 0x45 : 0x60;
    store_be16(ip + (is_ipv4 ? IPV4_LENGTH_OFFSET : IPV6_LENGTH_OFFSET), PAYLOAD_SIZE + (is_ipv4 ? size : 0));
    ip[is_ipv4 ? IPV4_TTL_OFFSET : IPV6_HOP_LIMIT_OFFSET] = TTL;
    ip[is_ipv4 ? IPV4_PROTO_OFFSET : IPV6_NEXT_OFFSET] =
        is_ipv4 || key->ip_proto ? key->ip_proto : IPPROTO_NONE;
    if (is_ipv4) {
        store_be16(ip + IPV4_FRAGMENT_OFFSET, key->ip_frag & KEY_FRAGMENT_LATER ? 1
                                              : key->ip_frag                    ? IP_MF
                                                                                : 0);
        checksum_set_ipv4(ip);
    }
    write_transport(transport, key);
    if (key->ip_proto == IPPROTO_TCP || key->ip_proto == IPPROTO_ICMPV6)
        checksum_store(checksum,
                       checksum_of_sum(checksum_add(checksum_pseudo_header(ip, key->ip_proto, PAYLOAD_SIZE),
                                                    rte_raw_cksum(transport, PAYLOAD_SIZE))));
    return size + PAYLOAD_SIZE;
}

/* Whole headers of the right kinds, whose fields are still zero. Returns the frame's size. */
static unsigned write_headers(uint8_t *frame, const struct flow_key *key)
{
    static const uint8_t arp[] = {0, ARPHRD_ETHER, 0x08, 0x00, ETH_ALEN, 4};
    uint16_t type = be16toh(key->eth_type);
    unsigned size = ETH_HLEN;

    if (key->vlan_tci) {
        store_be16(frame + ETH_TYPE_OFFSET, ETH_P_8021Q);
        size += VLAN_TAG_SIZE;
    }
    store_be16(frame + size - ETH_TYPE_SIZE, type);
    if (ethertype_is_ip(type))
        size += write_ip(frame + size, key, type == ETH_P_IP);
    else if (ethertype_is_arp(type))
        memcpy(frame + size, arp, sizeof arp);
    else if (ethertype_is_mpls(type))
        store_be32(frame + size, MPLS_BOTTOM | TTL);
    return MAX(size, ETH_ZLEN);
}

bool sample_frame_create(struct rte_mempool *pool, const struct match *match, struct packet *packet)
{
    uint8_t bytes[LARGEST_SIZE] = {0};
    struct rte_mbuf *frame = frame_create(pool, bytes, write_headers(bytes, &match->value));

    if (!frame)
        return false;
    memset(packet, 0, sizeof *packet);
    packet_init(packet, frame, be16toh(match->value.in_port));
    parse_frame(packet, PARSE_ALL);
    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        uint8_t placed[FIELD_MAX_SIZE] = {0};
        uint8_t value[FIELD_MAX_SIZE];
        uint8_t mask[FIELD_MAX_SIZE];

        if (fields[id].flags & FIELD_WRITABLE && field_get_from_match(&fields[id], match, value, mask)) {
            field_place(&fields[id], value, placed);
            set_field(packet, id, placed);
        }
    }
    field_copy_context(&packet->key, &match->value);
    return true;
}
