#include "openflow/codec/field_header.h"

#include <strings.h>

#include <knit/openflow.h>
#include <knit/util.h>

/* clang-format off */
#define OXM(name) {"OXM_OF_" #name, FIELD_CLASS_BASIC, FIELD_##name, FIELD_##name, OFP_VERSION_1_3}
#define OF(name, number, id) {"NXM_OF_" #name, FIELD_CLASS_NXM_OF, number, FIELD_##id}
#define NX(name, number, id) {"NXM_NX_" #name, FIELD_CLASS_NXM_NX, number, FIELD_##id}
#define REG(n)   {"NXM_NX_REG" #n, FIELD_CLASS_NXM_NX, n, FIELD_REG0 + (n)}
#define XREG(n)  {"OXM_OF_PKT_REG" #n, FIELD_CLASS_PACKET_REGISTERS, n, FIELD_XREG0 + (n), OFP_VERSION_1_3}
#define XXREG(n) {"NXM_NX_XXREG" #n, FIELD_CLASS_NXM_NX, 111 + (n), FIELD_XXREG0 + (n)}

/* The first rows stand at their fields' numbers. Of a field's standard rows, the latest comes first. */
static const struct field_header headers[] = {
    OXM(IN_PORT), OXM(IN_PHY_PORT), OXM(METADATA), OXM(ETH_DST), OXM(ETH_SRC),
    OXM(ETH_TYPE), OXM(VLAN_VID), OXM(VLAN_PCP), OXM(IP_DSCP), OXM(IP_ECN),
    OXM(IP_PROTO), OXM(IPV4_SRC), OXM(IPV4_DST), OXM(TCP_SRC), OXM(TCP_DST),
    OXM(UDP_SRC), OXM(UDP_DST), OXM(SCTP_SRC), OXM(SCTP_DST), OXM(ICMPV4_TYPE),
    OXM(ICMPV4_CODE), OXM(ARP_OP), OXM(ARP_SPA), OXM(ARP_TPA), OXM(ARP_SHA),
    OXM(ARP_THA), OXM(IPV6_SRC), OXM(IPV6_DST), OXM(IPV6_FLABEL), OXM(ICMPV6_TYPE),
    OXM(ICMPV6_CODE), OXM(IPV6_ND_TARGET), OXM(IPV6_ND_SLL), OXM(IPV6_ND_TLL), OXM(MPLS_LABEL),
    OXM(MPLS_TC), OXM(MPLS_BOS), OXM(PBB_ISID), OXM(TUNNEL_ID), OXM(IPV6_EXTHDR),
    {"OXM_OF_PBB_UCA", FIELD_CLASS_BASIC, 41, FIELD_PBB_UCA, OFP_VERSION_1_4},
    {"OXM_OF_TCP_FLAGS", FIELD_CLASS_BASIC, 42, FIELD_TCP_FLAGS, OFP_VERSION_1_5},
    {"OXM_OF_ACTSET_OUTPUT", FIELD_CLASS_BASIC, 43, FIELD_ACTSET_OUTPUT, OFP_VERSION_1_5},
    {"ONFOXM_ET_TCP_FLAGS", FIELD_CLASS_EXPERIMENTER, 42, FIELD_TCP_FLAGS, OFP_VERSION_1_3},
    {"ONFOXM_ET_ACTSET_OUTPUT", FIELD_CLASS_EXPERIMENTER, 43, FIELD_ACTSET_OUTPUT, OFP_VERSION_1_3},
    XREG(0), XREG(1), XREG(2), XREG(3), XREG(4), XREG(5), XREG(6), XREG(7),

    OF(IN_PORT, 0, IN_PORT_16), OF(ETH_DST, 1, ETH_DST), OF(ETH_SRC, 2, ETH_SRC),
    OF(ETH_TYPE, 3, ETH_TYPE), OF(VLAN_TCI, 4, VLAN_TCI), OF(IP_TOS, 5, IP_TOS),
    OF(IP_PROTO, 6, IP_PROTO), OF(IP_SRC, 7, IPV4_SRC), OF(IP_DST, 8, IPV4_DST),
    OF(TCP_SRC, 9, TCP_SRC), OF(TCP_DST, 10, TCP_DST), OF(UDP_SRC, 11, UDP_SRC),
    OF(UDP_DST, 12, UDP_DST), OF(ICMP_TYPE, 13, ICMPV4_TYPE), OF(ICMP_CODE, 14, ICMPV4_CODE),
    OF(ARP_OP, 15, ARP_OP), OF(ARP_SPA, 16, ARP_SPA), OF(ARP_TPA, 17, ARP_TPA),
    NX(TUN_ID, 16, TUNNEL_ID), NX(ARP_SHA, 17, ARP_SHA), NX(ARP_THA, 18, ARP_THA),
    NX(IPV6_SRC, 19, IPV6_SRC), NX(IPV6_DST, 20, IPV6_DST), NX(ICMPV6_TYPE, 21, ICMPV6_TYPE),
    NX(ICMPV6_CODE, 22, ICMPV6_CODE), NX(ND_TARGET, 23, IPV6_ND_TARGET), NX(ND_SLL, 24, IPV6_ND_SLL),
    NX(ND_TLL, 25, IPV6_ND_TLL), NX(IP_FRAG, 26, IP_FRAG), NX(IPV6_LABEL, 27, IPV6_FLABEL),
    NX(IP_ECN, 28, IP_ECN), NX(IP_TTL, 29, IP_TTL), NX(MPLS_TTL, 30, MPLS_TTL),
    NX(PKT_MARK, 33, PKT_MARK), NX(TCP_FLAGS, 34, TCP_FLAGS), NX(CONJ_ID, 37, CONJ_ID),
    REG(0), REG(1), REG(2), REG(3), REG(4), REG(5), REG(6), REG(7),
    REG(8), REG(9), REG(10), REG(11), REG(12), REG(13), REG(14), REG(15),
    XXREG(0), XXREG(1), XXREG(2), XXREG(3),
    {"ERICOXM_OF_ICMPV6_ND_RESERVED", FIELD_CLASS_ERICSSON, 1, FIELD_ND_RESERVED},
    {"ERICOXM_OF_ICMPV6_ND_OPTIONS_TYPE", FIELD_CLASS_ERICSSON, 2, FIELD_ND_OPTIONS_TYPE},
};
/* clang-format on */

const struct field_header *field_header_by_number(uint16_t class, uint8_t number)
{
    if (class == FIELD_CLASS_BASIC && number < FIELD_PBB_UCA)
        return &headers[number];
    for (const struct field_header *header = headers; header < headers + ARRAY_SIZE(headers); header++) {
        if (header->class == class && header->number == number)
            return header;
    }
    return NULL;
}

const struct field_header *field_header_by_name(const char *name)
{
    for (const struct field_header *header = headers; header < headers + ARRAY_SIZE(headers); header++) {
        if (strcasecmp(header->name, name) == 0)
            return header;
    }
    return NULL;
}

const struct field_header *field_header_for(enum field_id id, uint8_t version)
{
    const struct field_header *too_late = NULL;

    for (const struct field_header *header = headers; header < headers + ARRAY_SIZE(headers); header++) {
        if (header->field == id && header->since <= version)
            return header;
        if (header->field == id && !too_late)
            too_late = header;
    }
    return too_late;
}
