#include "pipeline/parse_extensions.h"

#include <netinet/icmp6.h>

#include "pipeline/parse.h"

#define TCP_FLAGS_MASK 0x0fff

/* The chain of extension headers ends with the fragment header of a later fragment. */
static bool is_later_fragment(const struct packet *packet, const uint8_t *ip)
{
    uint8_t type = ip[IPV6_NEXT_OFFSET];

    if (packet_eth_type(packet) == ETH_P_IP)
        return load_be16(ip + IPV4_FRAGMENT_OFFSET) & IP_OFFMASK;
    for (unsigned at = IPV6_SIZE; at < packet->ipv6_proto;) {
        const uint8_t next = ip[at];

        at += parse_extension_size(type, ip + at);
        type = next;
    }
    return type == IPPROTO_FRAGMENT && load_be16(ip + packet->ipv6_proto + 2) & IPV6_FRAGMENT_OFFSET_MASK;
}

/* That of the first option with a link-layer address. The parser has checked their lengths. */
static uint8_t nd_options_type(const struct packet *packet, const uint8_t *ip)
{
    for (unsigned at = packet->transport + ND_SIZE; at + IPV6_OPTION_UNIT <= packet->ip_end;
         at += ip[at + 1] * IPV6_OPTION_UNIT) {
        if ((ip[at] == ND_OPT_SOURCE_LINKADDR || ip[at] == ND_OPT_TARGET_LINKADDR) && ip[at + 1] == 1)
            return ip[at];
    }
    return 0;
}

void parse_extensions(struct packet *packet)
{
    struct flow_key *key = &packet->key;
    const uint16_t type = packet_network_type(packet);
    const uint8_t *ip = packet_network(packet);

    key->words[KEY_STANDARD_WORDS] = 0;
    key->nd_options_type = 0;
    if (!ethertype_is_ip(type))
        return;
    key->ip_ttl = ip[type == ETH_P_IP ? IPV4_TTL_OFFSET : IPV6_HOP_LIMIT_OFFSET];
    if (UNLIKELY(packet->ip_traits & IP_FRAGMENT))
        key->ip_frag = KEY_FRAGMENT_ANY | (is_later_fragment(packet, ip) ? KEY_FRAGMENT_LATER : 0);
    if (key->ip_proto == IPPROTO_TCP && packet_has_transport_header(packet))
        key->tcp_flags = htobe16(load_be16(ip + packet->transport + TCP_FLAGS_OFFSET - 1) & TCP_FLAGS_MASK);
    if (UNLIKELY(key->headers & KEY_HAS_NEIGHBOUR)) {
        memcpy(&key->nd_reserved, ip + packet->transport + ICMP_SIZE, sizeof key->nd_reserved);
        key->nd_options_type = nd_options_type(packet, ip);
    }
}
