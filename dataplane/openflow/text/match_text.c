#include "openflow/text/match_text.h"

#include <netinet/in.h>

#include "openflow/text/field_text.h"

#define ANY_PROTO (-1)
#define VLAN_VID_BITS 0x1fff
#define VLAN_PCP_SHIFT 13

/* Those with an IP protocol come first, so that the closest is printed. */
static const struct protocol {
    const char *name;
    uint16_t eth_type;
    int ip_proto;
} protocols[] = {
    {"tcp", ETH_P_IP, IPPROTO_TCP},      {"udp", ETH_P_IP, IPPROTO_UDP},
    {"sctp", ETH_P_IP, IPPROTO_SCTP},    {"icmp", ETH_P_IP, IPPROTO_ICMP},
    {"tcp6", ETH_P_IPV6, IPPROTO_TCP},   {"udp6", ETH_P_IPV6, IPPROTO_UDP},
    {"sctp6", ETH_P_IPV6, IPPROTO_SCTP}, {"icmp6", ETH_P_IPV6, IPPROTO_ICMPV6},
    {"ip", ETH_P_IP, ANY_PROTO},         {"ipv6", ETH_P_IPV6, ANY_PROTO},
    {"arp", ETH_P_ARP, ANY_PROTO},       {"rarp", ETH_P_RARP, ANY_PROTO},
    {"mpls", ETH_P_MPLS_UC, ANY_PROTO},  {"mplsm", ETH_P_MPLS_MC, ANY_PROTO},
    {"ipv4", ETH_P_IP, ANY_PROTO},       {"ip4", ETH_P_IP, ANY_PROTO},
    {"ip6", ETH_P_IPV6, ANY_PROTO},
};

static const char *const prerequisite_terms[] = {
    [NEEDS_VLAN] = "dl_vlan",
    [NEEDS_IP] = "ip or ipv6",
    [NEEDS_IPV4] = "ip",
    [NEEDS_IPV6] = "ipv6",
    [NEEDS_ARP] = "arp",
    [NEEDS_MPLS] = "mpls",
    [NEEDS_PBB] = "dl_type=0x88e7",
    [NEEDS_TCP] = "tcp",
    [NEEDS_UDP] = "udp",
    [NEEDS_SCTP] = "sctp",
    [NEEDS_ICMPV4] = "icmp",
    [NEEDS_ICMPV6] = "icmp6",
    [NEEDS_ND] = "icmp6,icmp_type=135",
    [NEEDS_ND_SOLICITATION] = "icmp6,icmp_type=135",
    [NEEDS_ND_ADVERTISEMENT] = "icmp6,icmp_type=136",
};

bool match_text_gather(const struct syntax *syntax, struct match_terms *terms, struct term term)
{
    if (terms->count == MATCH_TEXT_MAX_TERMS)
        return ERROR_SET(syntax->error, "there are too many fields; give each once");
    terms->items[terms->count++] = term;
    return true;
}

struct builder {
    const struct syntax *syntax;
    struct match *match;
    const char *key; /* of the term at hand */
};

static bool add_bytes(const struct builder *builder, enum field_id id, const uint8_t *value,
                      const uint8_t *mask)
{
    struct match alone = {0};

    field_add_to_match(&fields[id], &alone, value, mask);
    if (!match_overlaps(&alone, builder->match))
        return ERROR_SET(builder->syntax->error, "%s contradicts another field; keep one of them",
                         builder->key);
    field_add_to_match(&fields[id], builder->match, value, mask);
    return true;
}

static bool add_number(const struct builder *builder, enum field_id id, uint64_t value, uint64_t mask)
{
    uint8_t value_bytes[FIELD_MAX_SIZE];
    uint8_t mask_bytes[FIELD_MAX_SIZE];

    store_be(value_bytes, fields[id].size, value);
    store_be(mask_bytes, fields[id].size, mask);
    return add_bytes(builder, id, value_bytes, mask_bytes);
}

static bool add_vlan(const struct builder *builder, const char *text)
{
    uint64_t id = VLAN_NONE;

    return (syntax_is(text, "0xffff") || syntax_is(text, "65535") ||
            syntax_number(builder->syntax, builder->key, text, VLAN_ID_MASK, &id)) &&
           add_number(builder, FIELD_VLAN_VID, id == VLAN_NONE ? 0 : id | KEY_VLAN_PRESENT, UINT64_MAX);
}

static bool add_tci(const struct builder *builder, char *text)
{
    uint64_t mask = UINT16_MAX;
    uint64_t tci;

    if (!syntax_masked_number(builder->syntax, builder->key, text, &tci, &mask))
        return false;
    if (!(tci & mask) && mask & KEY_VLAN_PRESENT)
        mask &= VLAN_VID_BITS; /* with no tag there is no priority */
    if (tci > UINT16_MAX ||
        (mask > VLAN_VID_BITS && (mask >> VLAN_PCP_SHIFT != 7 || !(tci & mask & KEY_VLAN_PRESENT))))
        return ERROR_SET(builder->syntax->error,
                         "vlan_tci: OpenFlow cannot match that; use dl_vlan and dl_vlan_pcp");
    return add_number(builder, FIELD_VLAN_VID, tci, mask) &&
           add_number(builder, FIELD_VLAN_PCP, tci >> VLAN_PCP_SHIFT, mask >> VLAN_PCP_SHIFT);
}

static bool add_tos(const struct builder *builder, const char *text)
{
    uint64_t tos;

    if (!syntax_number(builder->syntax, builder->key, text, UINT8_MAX, &tos))
        return false;
    if (tos % (1 << DSCP_SHIFT))
        return ERROR_SET(builder->syntax->error, "nw_tos: the low two bits are ECN; match them with nw_ecn");
    return add_number(builder, FIELD_IP_DSCP, tos >> DSCP_SHIFT, UINT64_MAX);
}

static bool add_field(const struct builder *builder, enum field_id id, struct term term)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    if (syntax_is(term.key, "nw_tos"))
        return add_tos(builder, term.value);
    if (syntax_is(term.key, "dl_vlan"))
        return add_vlan(builder, term.value);
    if (syntax_is(term.key, "vlan_tci"))
        return add_tci(builder, term.value);
    if (id == FIELD_VLAN_PCP && !add_number(builder, FIELD_VLAN_VID, KEY_VLAN_PRESENT, KEY_VLAN_PRESENT))
        return false;
    return field_text_parse(builder->syntax, term.key, id, term.value, value, mask) &&
           add_bytes(builder, id, value, mask);
}

static uint64_t meanings_of(const char *key)
{
    if (syntax_is(key, "dl_vlan") || syntax_is(key, "vlan_tci"))
        return UINT64_C(1) << FIELD_VLAN_VID;
    return syntax_is(key, "nw_tos") ? UINT64_C(1) << FIELD_IP_DSCP : field_text_meanings(key);
}

static bool add_protocol(const struct builder *builder, struct term term)
{
    for (const struct protocol *protocol = protocols; protocol < protocols + ARRAY_SIZE(protocols);
         protocol++) {
        if (syntax_is(term.key, protocol->name) && !*term.value)
            return add_number(builder, FIELD_ETH_TYPE, protocol->eth_type, UINT64_MAX) &&
                   (protocol->ip_proto == ANY_PROTO ||
                    add_number(builder, FIELD_IP_PROTO, protocol->ip_proto, UINT64_MAX));
    }
    return ERROR_SET(builder->syntax->error, "'%.80s' is not a field of OpenFlow; check its spelling",
                     term.key);
}

/* Adds the term unless its prerequisite is still missing, in which case `is_added` gets false. */
static bool try_term(struct builder *builder, struct term term, bool *is_added)
{
    uint64_t meanings = meanings_of(term.key);

    builder->key = term.key;
    *is_added = true;
    if (!meanings)
        return add_protocol(builder, term);
    if (strcmp(term.value, "*") == 0)
        return true;
    for (; meanings; meanings &= meanings - 1) {
        enum field_id id = __builtin_ctzll(meanings);

        if (id == FIELD_VLAN_PCP || field_is_allowed_by(&fields[id], builder->match))
            return add_field(builder, id, term);
    }
    *is_added = false;
    return true;
}

/* An exact match of OpenFlow 1.0 has zeros for the fields that its packets lack, and ovs-ofctl prints them.
 */
static bool are_fillers(const struct match_terms *terms, const struct match *match)
{
    const struct flow_key *mask = &match->mask;

    for (unsigned i = 0; i < terms->count; i++) {
        const struct term *term = &terms->items[i];

        if ((strncasecmp(term->key, "nw_", 3) != 0 && strncasecmp(term->key, "tp_", 3) != 0) ||
            (!syntax_is(term->value, "0") && !syntax_is(term->value, "0.0.0.0")))
            return false;
    }
    return mask->in_port && load_be64(mask->eth_src) && load_be64(mask->eth_dst) && mask->vlan_tci &&
           mask->eth_type && (mask->ip_proto || !ethertype_is_ip(be16toh(match->value.eth_type)));
}

bool match_text_parse(const struct syntax *syntax, struct match_terms *terms, struct match *match)
{
    struct builder builder = {syntax, match};

    *match = (struct match){0};
    while (terms->count > 0) {
        unsigned n = terms->count;

        terms->count = 0;
        for (unsigned i = 0; i < n; i++) {
            bool is_added;

            if (!try_term(&builder, terms->items[i], &is_added))
                return false;
            if (!is_added)
                terms->items[terms->count++] = terms->items[i];
        }
        if (terms->count == n)
            return are_fillers(terms, match) ||
                   ERROR_SET(syntax->error, "%s needs its protocol; add %s or the like", terms->items[0].key,
                             prerequisite_terms[fields[__builtin_ctzll(meanings_of(terms->items[0].key))]
                                                    .prerequisite]);
    }
    return true;
}

static const struct protocol *find_protocol(const struct match *match)
{
    for (const struct protocol *protocol = protocols; protocol < protocols + ARRAY_SIZE(protocols);
         protocol++) {
        if (be16toh(match->value.eth_type) == protocol->eth_type &&
            (protocol->ip_proto == ANY_PROTO || protocol->ip_proto == match->value.ip_proto))
            return protocol;
    }
    return NULL;
}

static void print_field(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    if (id == FIELD_IP_DSCP) {
        fprintf(out, "nw_tos=%u", value[0] << DSCP_SHIFT);
    } else if (id != FIELD_VLAN_VID) {
        fprintf(out, "%s=", field_text_usual_name(id));
        field_text_print(out, id, value, mask);
    } else if (load_be16(value) & KEY_VLAN_PRESENT && field_mask_is_full(&fields[id], mask)) {
        fprintf(out, "dl_vlan=%u", load_be16(value) & VLAN_ID_MASK);
    } else {
        fprintf(out, "vlan_tci=0x%04x/0x%04x", load_be16(value), load_be16(mask));
    }
}

bool match_text_print(FILE *out, const struct match *match, const char *first_separator)
{
    const struct protocol *protocol = find_protocol(match);
    uint64_t left_out = UINT64_C(1) << FIELD_IN_PHY_PORT;
    bool has_printed = protocol;
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    if (protocol) {
        fprintf(out, "%s%s", first_separator, protocol->name);
        left_out |= UINT64_C(1) << FIELD_ETH_TYPE | (uint64_t)(protocol->ip_proto != ANY_PROTO)
                                                        << FIELD_IP_PROTO;
    }
    for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
        if (left_out >> id & 1 || !field_get_from_match(&fields[id], match, value, mask))
            continue;
        fputs(has_printed ? "," : first_separator, out);
        print_field(out, id, value, mask);
        has_printed = true;
    }
    return has_printed;
}
