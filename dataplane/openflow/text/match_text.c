#include "openflow/text/match_text.h"

#include <netinet/in.h>

#include "openflow/text/field_text.h"
#include "openflow/text/flag_text.h"
#include "openflow/text/subfield_text.h"

#define ANY_PROTO (-1)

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

static bool add_number(const struct builder *builder, enum field_id id, uint128_t value, uint128_t mask)
{
    uint8_t value_bytes[FIELD_MAX_SIZE];
    uint8_t mask_bytes[FIELD_MAX_SIZE];

    field_text_from_number(id, value, value_bytes);
    field_text_from_number(id, mask, mask_bytes);
    return add_bytes(builder, id, value_bytes, mask_bytes);
}

static bool add_vlan(const struct builder *builder, const char *text)
{
    uint64_t id = VLAN_NONE;

    return (syntax_is(text, "0xffff") || syntax_is(text, "65535") ||
            syntax_number(builder->syntax, builder->key, text, VLAN_ID_MASK, &id)) &&
           add_number(builder, FIELD_VLAN_VID, id == VLAN_NONE ? 0 : id | KEY_VLAN_PRESENT, UINT64_MAX);
}

static bool add_field(const struct builder *builder, enum field_id id, char *text)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    if (id == FIELD_VLAN_PCP && !add_number(builder, FIELD_VLAN_VID, KEY_VLAN_PRESENT, KEY_VLAN_PRESENT))
        return false;
    return field_text_parse(builder->syntax, builder->key, id, text, value, mask) &&
           add_bytes(builder, id, value, mask);
}

static bool add_subfield(const struct builder *builder, struct subfield subfield, char *text)
{
    uint128_t number;

    if (!(fields[subfield.field].flags & FIELD_MASKABLE))
        return subfield_text_check_matchable(builder->syntax, subfield) &&
               add_field(builder, subfield.field, text);
    return syntax_wide_number(builder->syntax, builder->key, text, subfield.n_bits, &number) &&
           add_number(builder, subfield.field, number << subfield.offset, subfield_mask(subfield));
}

static const struct protocol *protocol_by_name(const char *name)
{
    for (const struct protocol *protocol = protocols; protocol < protocols + ARRAY_SIZE(protocols);
         protocol++) {
        if (syntax_is(name, protocol->name))
            return protocol;
    }
    return NULL;
}

static bool add_protocol(const struct builder *builder, const struct protocol *protocol)
{
    return add_number(builder, FIELD_ETH_TYPE, protocol->eth_type, UINT64_MAX) &&
           (protocol->ip_proto == ANY_PROTO ||
            add_number(builder, FIELD_IP_PROTO, protocol->ip_proto, UINT64_MAX));
}

/* Every packet here is an Ethernet frame, so these two say nothing. */
static bool says_ethernet(struct term term)
{
    return (syntax_is(term.key, "eth") && !*term.value) ||
           (syntax_is(term.key, "packet_type") && syntax_is(term.value, "(0,0)"));
}

/* Adds the term, unless it gives `needed` a prerequisite that is still missing. */
static bool try_field(const struct builder *builder, struct term term, enum field_prerequisite *needed)
{
    struct field_meanings meanings;
    struct subfield subfield = {0};

    if (!strchr(term.key, '['))
        meanings = field_name_meanings(term.key);
    else if (subfield_text_parse(builder->syntax, term.key, &subfield))
        meanings = (struct field_meanings){1, {subfield.field}};
    else
        return false;
    if (meanings.count == 0)
        return says_ethernet(term) || field_name_refuse(builder->syntax, term.key);
    if (syntax_is(term.value, "*"))
        return true;
    for (unsigned i = 0; i < meanings.count; i++) {
        const enum field_id id = meanings.ids[i];

        if (id == FIELD_VLAN_PCP || field_is_allowed_by(&fields[id], builder->match))
            return subfield.n_bits ? add_subfield(builder, subfield, term.value)
                                   : add_field(builder, id, term.value);
    }
    *needed = fields[meanings.ids[0]].prerequisite;
    return true;
}

static bool try_term(struct builder *builder, struct term term, enum field_prerequisite *needed)
{
    const struct protocol *protocol = *term.value ? NULL : protocol_by_name(term.key);

    builder->key = term.key;
    *needed = NEEDS_NOTHING;
    if (protocol)
        return add_protocol(builder, protocol);
    if (syntax_is(term.key, "dl_vlan"))
        return syntax_is(term.value, "*") || add_vlan(builder, term.value);
    return try_field(builder, term, needed);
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
        enum field_prerequisite first_needed = NEEDS_NOTHING;
        unsigned n = terms->count;

        terms->count = 0;
        for (unsigned i = 0; i < n; i++) {
            enum field_prerequisite needed;

            if (!try_term(&builder, terms->items[i], &needed))
                return false;
            if (terms->count == 0)
                first_needed = needed;
            if (needed != NEEDS_NOTHING)
                terms->items[terms->count++] = terms->items[i];
        }
        if (terms->count == n)
            return are_fillers(terms, match) ||
                   ERROR_SET(syntax->error, "%s needs its protocol; add %s or the like", terms->items[0].key,
                             prerequisite_terms[first_needed]);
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
    } else if (id == FIELD_IP_FRAG && !flag_text_fragment_name((struct masked_flags){*value, *mask})) {
        /* ovs-ofctl takes a number only for a subfield. */
        subfield_text_print(out, (struct subfield){id, __builtin_ctz(*mask), __builtin_popcount(*mask)});
        fprintf(out, "=%u", *value >> __builtin_ctz(*mask));
    } else if (id != FIELD_VLAN_VID && id != FIELD_VLAN_TCI) {
        fprintf(out, "%s=", field_name_in_match(id));
        field_text_print(out, id, value, mask);
    } else if (id == FIELD_VLAN_VID && load_be16(value) & KEY_VLAN_PRESENT &&
               field_mask_is_full(&fields[id], mask)) {
        fprintf(out, "dl_vlan=%u", load_be16(value) & VLAN_ID_MASK);
    } else {
        fprintf(out, "vlan_tci=0x%04x/0x%04x", load_be16(value), load_be16(mask));
    }
}

/* Whether the protocol's name, or another field, says it. */
static bool is_implied(enum field_id id, const struct protocol *protocol)
{
    return id == FIELD_IN_PHY_PORT ||
           (protocol && (id == FIELD_ETH_TYPE || (id == FIELD_IP_PROTO && protocol->ip_proto != ANY_PROTO)));
}

bool match_text_print(FILE *out, const struct match *match, const char *first_separator)
{
    const struct protocol *protocol = find_protocol(match);
    bool has_printed = protocol;
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    if (protocol)
        fprintf(out, "%s%s", first_separator, protocol->name);
    for (enum field_id id = 0; id < FIELD_FIRST_ALIAS; id++) {
        if (is_implied(id, protocol) || !field_get_from_match(&fields[id], match, value, mask))
            continue;
        fputs(has_printed ? "," : first_separator, out);
        print_field(out, id, value, mask);
        has_printed = true;
    }
    return has_printed;
}
