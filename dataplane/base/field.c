#include "base/field.h"

#include <netinet/icmp6.h>
#include <netinet/in.h>

#include <knit/bytes.h>
#include <knit/ethernet.h>
#include <knit/port_number.h>
#include <knit/util.h>

#define AT(member) offsetof(struct flow_key, member)
#define M FIELD_MASKABLE
#define W FIELD_WRITABLE
#define PSEUDO FIELD_IN_PSEUDO_HEADER
#define IP FIELD_IS_IPV4_ADDRESS
#define HEX FIELD_SHOWN_IN_HEX
#define TOS_BITS 0xfc
#define PCP_BITS 0xe000

/* clang-format off */
#define REGISTER(name, n, size) {name, AT(registers) + (size_t)(n) * (size), size, 8 * (size), 0, LAYER_PIPELINE, 0, NEEDS_NOTHING, M | W | HEX}
#define REG(n) [FIELD_REG0 + (n)] = REGISTER("reg" #n, n, 4)
#define XREG(n) [FIELD_XREG0 + (n)] = REGISTER("xreg" #n, n, 8)
#define XXREG(n) [FIELD_XXREG0 + (n)] = REGISTER("xxreg" #n, n, 16)

const struct field fields[FIELD_COUNT] = {
    /*                        name           in the key         size bits shift  in the frame */
    [FIELD_IN_PORT]        = {"in_port",     AT(in_port),        2,  16,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, W | FIELD_IS_PORT},
    /* No port is logical, so the physical port is the same one. */
    [FIELD_IN_PHY_PORT]    = {"in_phy_port", AT(in_port),        2,  16,  0, LAYER_PIPELINE,   0, NEEDS_IN_PORT, FIELD_IS_PORT},
    [FIELD_METADATA]       = {"metadata",    AT(metadata),       8,  64,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, M | W | HEX},
    [FIELD_ETH_DST]        = {"eth_dst",     AT(eth_dst),        6,  48,  0, LAYER_ETHERNET,   0, NEEDS_NOTHING, M | W},
    [FIELD_ETH_SRC]        = {"eth_src",     AT(eth_src),        6,  48,  0, LAYER_ETHERNET,   6, NEEDS_NOTHING, M | W},
    [FIELD_ETH_TYPE]       = {"eth_type",    AT(eth_type),       2,  16,  0, LAYER_ETHERNET,  12, NEEDS_NOTHING, W | HEX},
    [FIELD_VLAN_VID]       = {"vlan_vid",    AT(vlan_tci),       2,  13,  0, LAYER_VLAN,       0, NEEDS_NOTHING, M | W},
    [FIELD_VLAN_PCP]       = {"vlan_pcp",    AT(vlan_tci),       1,   3,  5, LAYER_VLAN,       0, NEEDS_VLAN,    W},
    [FIELD_IP_DSCP]        = {"ip_dscp",     AT(ip_tos),         1,   6,  2, LAYER_NETWORK,    1, NEEDS_IP,      W},
    [FIELD_IP_ECN]         = {"ip_ecn",      AT(ip_tos),         1,   2,  0, LAYER_NETWORK,    1, NEEDS_IP,      W},
    [FIELD_IP_PROTO]       = {"ip_proto",    AT(ip_proto),       1,   8,  0, LAYER_NETWORK,    9, NEEDS_IP,      W | PSEUDO},
    [FIELD_IPV4_SRC]       = {"ip_src",      AT(ipv4_src),       4,  32,  0, LAYER_NETWORK,   12, NEEDS_IPV4,    M | W | PSEUDO | IP},
    [FIELD_IPV4_DST]       = {"ip_dst",      AT(ipv4_dst),       4,  32,  0, LAYER_NETWORK,   16, NEEDS_IPV4,    M | W | PSEUDO | IP},
    [FIELD_TCP_SRC]        = {"tcp_src",     AT(transport),      2,  16,  0, LAYER_TRANSPORT,  0, NEEDS_TCP,     M | W},
    [FIELD_TCP_DST]        = {"tcp_dst",     AT(transport) + 2,  2,  16,  0, LAYER_TRANSPORT,  2, NEEDS_TCP,     M | W},
    [FIELD_UDP_SRC]        = {"udp_src",     AT(transport),      2,  16,  0, LAYER_TRANSPORT,  0, NEEDS_UDP,     M | W},
    [FIELD_UDP_DST]        = {"udp_dst",     AT(transport) + 2,  2,  16,  0, LAYER_TRANSPORT,  2, NEEDS_UDP,     M | W},
    [FIELD_SCTP_SRC]       = {"sctp_src",    AT(transport),      2,  16,  0, LAYER_TRANSPORT,  0, NEEDS_SCTP,    M | W},
    [FIELD_SCTP_DST]       = {"sctp_dst",    AT(transport) + 2,  2,  16,  0, LAYER_TRANSPORT,  2, NEEDS_SCTP,    M | W},
    [FIELD_ICMPV4_TYPE]    = {"icmp_type",   AT(transport),      1,   8,  0, LAYER_TRANSPORT,  0, NEEDS_ICMPV4,  W},
    [FIELD_ICMPV4_CODE]    = {"icmp_code",   AT(transport) + 1,  1,   8,  0, LAYER_TRANSPORT,  1, NEEDS_ICMPV4,  W},
    [FIELD_ARP_OP]         = {"arp_op",      AT(transport),      2,  16,  0, LAYER_NETWORK,    6, NEEDS_ARP,     W},
    [FIELD_ARP_SPA]        = {"arp_spa",     AT(ipv4_src),       4,  32,  0, LAYER_NETWORK,   14, NEEDS_ARP,     M | W | IP},
    [FIELD_ARP_TPA]        = {"arp_tpa",     AT(ipv4_dst),       4,  32,  0, LAYER_NETWORK,   24, NEEDS_ARP,     M | W | IP},
    [FIELD_ARP_SHA]        = {"arp_sha",     AT(link_src),       6,  48,  0, LAYER_NETWORK,    8, NEEDS_ARP,     M | W},
    [FIELD_ARP_THA]        = {"arp_tha",     AT(link_dst),       6,  48,  0, LAYER_NETWORK,   18, NEEDS_ARP,     M | W},
    [FIELD_IPV6_SRC]       = {"ipv6_src",    AT(ipv6_src),      16, 128,  0, LAYER_NETWORK,    8, NEEDS_IPV6,    M | W | PSEUDO},
    [FIELD_IPV6_DST]       = {"ipv6_dst",    AT(ipv6_dst),      16, 128,  0, LAYER_NETWORK,   24, NEEDS_IPV6,    M | W | PSEUDO},
    [FIELD_IPV6_FLABEL]    = {"ipv6_label",  AT(ipv6_flow),      4,  20,  0, LAYER_NETWORK,    0, NEEDS_IPV6,    M | W | HEX},
    [FIELD_ICMPV6_TYPE]    = {"icmpv6_type", AT(transport),      1,   8,  0, LAYER_TRANSPORT,  0, NEEDS_ICMPV6,  W},
    [FIELD_ICMPV6_CODE]    = {"icmpv6_code", AT(transport) + 1,  1,   8,  0, LAYER_TRANSPORT,  1, NEEDS_ICMPV6,  W},
    [FIELD_IPV6_ND_TARGET] = {"nd_target",   AT(nd_target),     16, 128,  0, LAYER_NEIGHBOUR,  8, NEEDS_ND,      M | W},
    /* These two lie in an option, whose place the parser notes. */
    [FIELD_IPV6_ND_SLL]    = {"nd_sll",      AT(link_src),       6,  48,  0, LAYER_NEIGHBOUR,  0, NEEDS_ND_SOLICITATION,  M | W},
    [FIELD_IPV6_ND_TLL]    = {"nd_tll",      AT(link_dst),       6,  48,  0, LAYER_NEIGHBOUR,  0, NEEDS_ND_ADVERTISEMENT, M | W},
    [FIELD_MPLS_LABEL]     = {"mpls_label",  AT(tag),            4,  20, 12, LAYER_NETWORK,    0, NEEDS_MPLS,    W},
    [FIELD_MPLS_TC]        = {"mpls_tc",     AT(tag) + 2,        1,   3,  1, LAYER_NETWORK,    2, NEEDS_MPLS,    W},
    [FIELD_MPLS_BOS]       = {"mpls_bos",    AT(tag) + 2,        1,   1,  0, LAYER_NETWORK,    2, NEEDS_MPLS,    W},
    [FIELD_PBB_ISID]       = {"pbb_isid",    AT(tag) + 1,        3,  24,  0, LAYER_NETWORK,    1, NEEDS_PBB,     M | W},
    [FIELD_TUNNEL_ID]      = {"tunnel_id",   AT(tunnel_id),      8,  64,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, M | W | HEX},
    [FIELD_IPV6_EXTHDR]    = {"ipv6_exthdr", AT(ipv6_exthdr),    2,   9,  0, LAYER_NETWORK,    0, NEEDS_IPV6,    M | HEX},
    [FIELD_PBB_UCA]        = {"pbb_uca",     AT(tag),            1,   1,  3, LAYER_NETWORK,    0, NEEDS_PBB,     W | FIELD_SINCE_1_4},

    [FIELD_VLAN_TCI]       = {"vlan_tci",    AT(vlan_tci),       2,  16,  0, LAYER_VLAN,       0, NEEDS_NOTHING, M | W | HEX},
    [FIELD_IP_TTL]         = {"nw_ttl",      AT(ip_ttl),         1,   8,  0, LAYER_NETWORK,    8, NEEDS_IP,      W},
    [FIELD_IP_FRAG]        = {"ip_frag",     AT(ip_frag),        1,   2,  0, LAYER_NETWORK,    0, NEEDS_IP,      M},
    [FIELD_TCP_FLAGS]      = {"tcp_flags",   AT(tcp_flags),      2,  12,  0, LAYER_TRANSPORT, 12, NEEDS_TCP,     M | HEX},
    [FIELD_ND_RESERVED]    = {"nd_reserved", AT(nd_reserved),    4,  32,  0, LAYER_NEIGHBOUR,  4, NEEDS_ND,      W},
    [FIELD_ND_OPTIONS_TYPE] = {"nd_options_type", AT(nd_options_type), 1, 8, 0, LAYER_NEIGHBOUR, 24, NEEDS_ND,   W},
    [FIELD_MPLS_TTL]       = {"mpls_ttl",    AT(tag) + 3,        1,   8,  0, LAYER_NETWORK,    3, NEEDS_MPLS,    W},
    [FIELD_PKT_MARK]       = {"pkt_mark",    AT(pkt_mark),       4,  32,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, M | W | HEX},
    [FIELD_CONJ_ID]        = {"conj_id",     AT(conj_id),        4,  32,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, 0},
    [FIELD_ACTSET_OUTPUT]  = {"actset_output", AT(actset_output), 2, 16,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, FIELD_IS_PORT},
    REG(0), REG(1), REG(2),  REG(3),  REG(4),  REG(5),  REG(6),  REG(7),
    REG(8), REG(9), REG(10), REG(11), REG(12), REG(13), REG(14), REG(15),

    XREG(0), XREG(1), XREG(2), XREG(3), XREG(4), XREG(5), XREG(6), XREG(7),
    XXREG(0), XXREG(1), XXREG(2), XXREG(3),
    [FIELD_IP_TOS]         = {"nw_tos",      AT(ip_tos),         1,   8,  0, LAYER_NETWORK,    1, NEEDS_IP,      W},
    [FIELD_IN_PORT_16]     = {"in_port",     AT(in_port),        2,  16,  0, LAYER_PIPELINE,   0, NEEDS_NOTHING, W},
};
/* clang-format on */

static const uint8_t header_of_layer[] = {
    [LAYER_NETWORK] = KEY_HAS_NETWORK,
    [LAYER_TRANSPORT] = KEY_HAS_NETWORK | KEY_HAS_TRANSPORT,
    [LAYER_NEIGHBOUR] = KEY_HAS_NETWORK | KEY_HAS_TRANSPORT | KEY_HAS_NEIGHBOUR,
};

/* Such a field is at most four bytes long. */
static bool shares_its_bytes(const struct field *field)
{
    return field->bits != 8 * field->size || field == &fields[FIELD_IP_TOS];
}

static uint64_t largest_value(const struct field *field)
{
    return field == &fields[FIELD_IP_TOS] ? TOS_BITS : (UINT64_C(1) << field->bits) - 1;
}

bool field_value_fits(const struct field *field, const uint8_t *plain)
{
    return !shares_its_bytes(field) || !(load_be(plain, field->size) & ~largest_value(field));
}

void field_place(const struct field *field, const uint8_t *plain, uint8_t *placed)
{
    if (shares_its_bytes(field))
        store_be(placed, field->size, (load_be(plain, field->size) & largest_value(field)) << field->shift);
    else
        memcpy(placed, plain, field->size);
}

void field_unplace(const struct field *field, const uint8_t *placed, uint8_t *plain)
{
    if (shares_its_bytes(field))
        store_be(plain, field->size, load_be(placed, field->size) >> field->shift & largest_value(field));
    else
        memcpy(plain, placed, field->size);
}

void field_full_mask(const struct field *field, uint8_t *placed)
{
    if (shares_its_bytes(field))
        store_be(placed, field->size, largest_value(field) << field->shift);
    else
        memset(placed, 0xff, field->size);
}

bool field_mask_is_full(const struct field *field, const uint8_t *plain)
{
    uint8_t placed[FIELD_MAX_SIZE];
    uint8_t full[FIELD_MAX_SIZE];

    field_place(field, plain, placed);
    field_full_mask(field, full);
    return memcmp(placed, full, field->size) == 0;
}

void field_add_to_match(const struct field *field, struct match *match, const uint8_t *value,
                        const uint8_t *mask)
{
    uint8_t placed_value[FIELD_MAX_SIZE] = {0};
    uint8_t placed_mask[FIELD_MAX_SIZE] = {0};
    uint8_t tested = 0;

    field_place(field, value, placed_value);
    if (mask)
        field_place(field, mask, placed_mask);
    else
        field_full_mask(field, placed_mask);
    for (unsigned i = 0; i < field->size; i++) {
        match->value.bytes[field->key_offset + i] |= placed_value[i] & placed_mask[i];
        match->mask.bytes[field->key_offset + i] |= placed_mask[i];
        tested |= placed_mask[i];
    }
    if (tested) {
        match->value.headers |= header_of_layer[field->layer];
        match->mask.headers |= header_of_layer[field->layer];
    }
    if (field->layer == LAYER_VLAN && be16toh(match->value.vlan_tci) & VLAN_ID_MASK)
        match->value.vlan_tci |= match->mask.vlan_tci & htobe16(KEY_VLAN_PRESENT);
    /* With no tag there is no priority. */
    if (field->layer == LAYER_VLAN && !match->value.vlan_tci &&
        be16toh(match->mask.vlan_tci) & KEY_VLAN_PRESENT)
        match->mask.vlan_tci &= htobe16((uint16_t)~PCP_BITS);
}

static bool tests_word_of(const struct field *field, const struct match *match)
{
    return match->mask.words[field->key_offset / sizeof(uint64_t)] |
           match->mask.words[(field->key_offset + field->size - 1) / sizeof(uint64_t)];
}

/* Standard OpenFlow matches a priority only whole, and only in a frame that must have a tag. */
static bool needs_vlan_tci(const struct match *match)
{
    const uint16_t priority_bits = be16toh(match->mask.vlan_tci) & PCP_BITS;

    return priority_bits &&
           (priority_bits != PCP_BITS || !(be16toh(match->value.vlan_tci) & KEY_VLAN_PRESENT));
}

bool field_get_from_match(const struct field *field, const struct match *match, uint8_t *value, uint8_t *mask)
{
    static const uint8_t untested[FIELD_MAX_SIZE];

    if (!tests_word_of(field, match) || field >= &fields[FIELD_FIRST_ALIAS] ||
        !field_is_allowed_by(field, match) ||
        (field->layer == LAYER_VLAN && needs_vlan_tci(match) != (field == &fields[FIELD_VLAN_TCI])))
        return false;
    field_unplace(field, match->value.bytes + field->key_offset, value);
    field_unplace(field, match->mask.bytes + field->key_offset, mask);
    return memcmp(mask, untested, field->size) != 0;
}

bool field_can_express(const struct match *match)
{
    uint16_t port = be16toh(match->value.in_port);
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    struct match said = {0};

    for (const struct field *field = fields; field < fields + FIELD_COUNT; field++) {
        if (field_get_from_match(field, match, value, mask))
            field_add_to_match(field, &said, value, field->flags & FIELD_MASKABLE ? mask : NULL);
    }
    return memcmp(said.mask.words, match->mask.words, sizeof said.mask.words) == 0 &&
           (port <= PORT_MAX || port >= PORT_IN_PORT);
}

/* A match's value serves as the key: the fields read here have no partial masks, and zero is no answer. */
static bool meets(enum field_prerequisite prerequisite, const struct flow_key *key)
{
    uint16_t type = be16toh(key->eth_type);
    bool ip = ethertype_is_ip(type);
    bool icmpv6 = type == ETH_P_IPV6 && key->ip_proto == IPPROTO_ICMPV6;

    switch (prerequisite) {
    case NEEDS_NOTHING:
    case NEEDS_IN_PORT:
        return true;
    case NEEDS_VLAN:
        return be16toh(key->vlan_tci) & KEY_VLAN_PRESENT;
    case NEEDS_IP:
        return ip;
    case NEEDS_IPV4:
        return type == ETH_P_IP;
    case NEEDS_IPV6:
        return type == ETH_P_IPV6;
    case NEEDS_ARP:
        return ethertype_is_arp(type);
    case NEEDS_MPLS:
        return ethertype_is_mpls(type);
    case NEEDS_PBB:
        return type == ETH_P_8021AH;
    case NEEDS_TCP:
        return ip && key->ip_proto == IPPROTO_TCP;
    case NEEDS_UDP:
        return ip && key->ip_proto == IPPROTO_UDP;
    case NEEDS_SCTP:
        return ip && key->ip_proto == IPPROTO_SCTP;
    case NEEDS_ICMPV4:
        return type == ETH_P_IP && key->ip_proto == IPPROTO_ICMP;
    case NEEDS_ICMPV6:
        return icmpv6;
    case NEEDS_ND:
        return icmpv6 &&
               (key->transport[0] == ND_NEIGHBOR_SOLICIT || key->transport[0] == ND_NEIGHBOR_ADVERT);
    case NEEDS_ND_SOLICITATION:
        return icmpv6 && key->transport[0] == ND_NEIGHBOR_SOLICIT;
    case NEEDS_ND_ADVERTISEMENT:
        return icmpv6 && key->transport[0] == ND_NEIGHBOR_ADVERT;
    }
    return false;
}

bool field_is_allowed_by(const struct field *field, const struct match *match)
{
    return meets(field->prerequisite, &match->value);
}

bool field_is_in_key(const struct field *field, const struct flow_key *key)
{
    uint8_t needed = header_of_layer[field->layer];

    return (key->headers & needed) == needed &&
           meets(field->layer == LAYER_VLAN ? NEEDS_VLAN : field->prerequisite, key);
}

void field_mark_as_read(const struct field *field, struct flow_key *read)
{
    if (field->layer != LAYER_PIPELINE)
        memset(read->bytes + field->key_offset, UINT8_MAX, field->size);
}

void field_copy_context(struct flow_key *to, const struct flow_key *from)
{
    to->in_port = from->in_port;
    to->metadata = from->metadata;
    to->tunnel_id = from->tunnel_id;
    memcpy(to->words + KEY_ARRIVAL_WORDS, from->words + KEY_ARRIVAL_WORDS,
           sizeof(uint64_t[KEY_WORDS - KEY_ARRIVAL_WORDS]));
}

enum parse_depth field_parse_depth(const struct field *field)
{
    if (field >= &fields[FIELD_STANDARD_COUNT])
        return PARSE_EXTENDED;
    if (field->layer == LAYER_PIPELINE)
        return PARSE_NOTHING;
    return field->layer < LAYER_NETWORK ? PARSE_LINK : PARSE_ALL;
}

enum parse_depth field_match_parse_depth(const struct flow_key *mask, uint16_t eth_type)
{
    uint64_t extensions =
        mask->nd_options_type | (ethertype_is_mpls(eth_type) ? (uint8_t)be32toh(mask->tag) : 0);

    for (unsigned i = KEY_STANDARD_WORDS; i < KEY_WORDS; i++)
        extensions |= mask->words[i];
    if (extensions)
        return PARSE_EXTENDED;
    if (mask->headers)
        return PARSE_ALL;
    if (mask->eth_type || mask->vlan_tci || load_be64(mask->eth_dst) || load_be64(mask->eth_src))
        return PARSE_LINK;
    return PARSE_NOTHING;
}
