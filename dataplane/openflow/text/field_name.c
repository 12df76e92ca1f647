#include "openflow/text/field_name.h"

#include "openflow/codec/field_header.h"

/* Besides those in the table of fields. A match prints a name for the first `n_usual` of its meanings. */
static const struct alias {
    const char *name;
    uint8_t n_usual;
    struct field_meanings meanings;
} aliases[] = {
    {"in_port", 1, {1, {FIELD_IN_PORT_16}}},
    {"dl_src", 1, {1, {FIELD_ETH_SRC}}},
    {"dl_dst", 1, {1, {FIELD_ETH_DST}}},
    {"dl_type", 1, {1, {FIELD_ETH_TYPE}}},
    {"dl_vlan_pcp", 1, {1, {FIELD_VLAN_PCP}}},
    {"nw_src", 1, {2, {FIELD_IPV4_SRC, FIELD_ARP_SPA}}},
    {"nw_dst", 1, {2, {FIELD_IPV4_DST, FIELD_ARP_TPA}}},
    {"nw_proto", 1, {2, {FIELD_IP_PROTO, FIELD_ARP_OP}}},
    {"nw_ecn", 1, {1, {FIELD_IP_ECN}}},
    {"tp_src", 3, {5, {FIELD_TCP_SRC, FIELD_UDP_SRC, FIELD_SCTP_SRC, FIELD_ICMPV4_TYPE, FIELD_ICMPV6_TYPE}}},
    {"tp_dst", 3, {5, {FIELD_TCP_DST, FIELD_UDP_DST, FIELD_SCTP_DST, FIELD_ICMPV4_CODE, FIELD_ICMPV6_CODE}}},
    {"icmp_type", 2, {2, {FIELD_ICMPV4_TYPE, FIELD_ICMPV6_TYPE}}},
    {"icmp_code", 2, {2, {FIELD_ICMPV4_CODE, FIELD_ICMPV6_CODE}}},
    {"tun_id", 1, {1, {FIELD_TUNNEL_ID}}},
    {"nw_frag", 1, {1, {FIELD_IP_FRAG}}},
    {"in_port_oxm", 0, {1, {FIELD_IN_PORT}}},
    {"ipv4_src", 0, {1, {FIELD_IPV4_SRC}}},
    {"ipv4_dst", 0, {1, {FIELD_IPV4_DST}}},
    {"ipv6_flabel", 0, {1, {FIELD_IPV6_FLABEL}}},
};

/* How the names of Open vSwitch's other fields start. */
static const struct {
    const char *prefix;
    const char *feature;
} lacking[] = {
    {"ct_", SYNTAX_CONNTRACK},
    {"NXM_NX_CT_", SYNTAX_CONNTRACK},
    {"tun_", SYNTAX_TUNNELS},
    {"NXM_NX_TUN_", SYNTAX_TUNNELS},
    {"nsh", SYNTAX_NSH},
    {"NXOXM_NSH_", SYNTAX_NSH},
    {"packet_type", SYNTAX_BARE_PACKETS},
};

struct field_meanings field_name_meanings(const char *name)
{
    const struct field_header *header;

    for (size_t i = 0; i < ARRAY_SIZE(aliases); i++) {
        if (syntax_is(name, aliases[i].name))
            return aliases[i].meanings;
    }
    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        if (syntax_is(name, fields[id].name))
            return (struct field_meanings){1, {id}};
    }
    header = field_header_by_name(name);
    return header ? (struct field_meanings){1, {header->field}} : (struct field_meanings){0};
}

bool field_name_parse(const struct syntax *syntax, const char *name, enum field_id *id)
{
    const struct field_meanings meanings = field_name_meanings(name);

    *id = meanings.ids[0];
    return meanings.count > 0 || field_name_refuse(syntax, name);
}

bool field_name_refuse(const struct syntax *syntax, const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(lacking); i++) {
        if (strncasecmp(name, lacking[i].prefix, strlen(lacking[i].prefix)) == 0)
            return syntax_refuse_feature(syntax, name, lacking[i].feature);
    }
    return ERROR_SET(syntax->error, "'%.80s' is not a field; check its spelling", name);
}

const char *field_name_in_match(enum field_id id)
{
    for (const struct alias *alias = aliases; alias < aliases + ARRAY_SIZE(aliases); alias++) {
        for (unsigned i = 0; i < alias->n_usual; i++) {
            if (alias->meanings.ids[i] == id)
                return alias->name;
        }
    }
    return fields[id].name;
}

const char *field_name_in_action(enum field_id id)
{
    if (id == FIELD_IN_PORT)
        return "in_port_oxm";
    return id == FIELD_TUNNEL_ID ? field_name_in_match(id) : fields[id].name;
}
