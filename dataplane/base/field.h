/* The one table that describes each match field: where it lies in the key and in the frame, and what
 * it presupposes. Codecs, rewrites and table features all derive from it. */
#pragma once

#include "base/match.h"

#define FIELD_MAX_SIZE 16

_Static_assert(sizeof((struct flow_key){0}.ipv6_src) <= FIELD_MAX_SIZE,
               "an action's value holds the widest field");

/* The standard ones are numbered as in OpenFlow's basic OXM class. */
enum field_id {
    FIELD_IN_PORT,
    FIELD_IN_PHY_PORT,
    FIELD_METADATA,
    FIELD_ETH_DST,
    FIELD_ETH_SRC,
    FIELD_ETH_TYPE,
    FIELD_VLAN_VID,
    FIELD_VLAN_PCP,
    FIELD_IP_DSCP,
    FIELD_IP_ECN,
    FIELD_IP_PROTO,
    FIELD_IPV4_SRC,
    FIELD_IPV4_DST,
    FIELD_TCP_SRC,
    FIELD_TCP_DST,
    FIELD_UDP_SRC,
    FIELD_UDP_DST,
    FIELD_SCTP_SRC,
    FIELD_SCTP_DST,
    FIELD_ICMPV4_TYPE,
    FIELD_ICMPV4_CODE,
    FIELD_ARP_OP,
    FIELD_ARP_SPA,
    FIELD_ARP_TPA,
    FIELD_ARP_SHA,
    FIELD_ARP_THA,
    FIELD_IPV6_SRC,
    FIELD_IPV6_DST,
    FIELD_IPV6_FLABEL,
    FIELD_ICMPV6_TYPE,
    FIELD_ICMPV6_CODE,
    FIELD_IPV6_ND_TARGET,
    FIELD_IPV6_ND_SLL,
    FIELD_IPV6_ND_TLL,
    FIELD_MPLS_LABEL,
    FIELD_MPLS_TC,
    FIELD_MPLS_BOS,
    FIELD_PBB_ISID,
    FIELD_TUNNEL_ID,
    FIELD_IPV6_EXTHDR,
    FIELD_PBB_UCA, /* number 41 on the wire, which skips 40 */
    FIELD_STANDARD_COUNT,

    /* Extensions, as ovs-fields(7) has them. */
    FIELD_VLAN_TCI = FIELD_STANDARD_COUNT,
    FIELD_IP_TTL,
    FIELD_IP_FRAG,
    FIELD_TCP_FLAGS,
    FIELD_ND_RESERVED,
    FIELD_ND_OPTIONS_TYPE,
    FIELD_MPLS_TTL,
    FIELD_PKT_MARK,
    FIELD_CONJ_ID,
    FIELD_ACTSET_OUTPUT,
    FIELD_REG0,

    /* Aliases, which are other views of the fields above. A match is never listed by them. */
    FIELD_XREG0 = FIELD_REG0 + KEY_REGISTERS,
    FIELD_XXREG0 = FIELD_XREG0 + KEY_REGISTERS / 2,
    FIELD_IP_TOS = FIELD_XXREG0 + KEY_REGISTERS / 4, /* the DSCP, in its place in the byte */
    FIELD_IN_PORT_16,                                /* NXM's, which is 16 bits wide in every version */
    FIELD_COUNT,
};

#define FIELD_FIRST_ALIAS FIELD_XREG0

_Static_assert(FIELD_COUNT <= UINT8_MAX, "an action names its field in one byte");

enum field_layer {
    LAYER_PIPELINE, /* not in the frame */
    LAYER_ETHERNET,
    LAYER_VLAN,
    LAYER_NETWORK,
    LAYER_TRANSPORT,
    LAYER_NEIGHBOUR,
};

/* OpenFlow 1.3.5, 7.2.3.6. */
enum field_prerequisite {
    NEEDS_NOTHING,
    NEEDS_IN_PORT,
    NEEDS_VLAN,
    NEEDS_IP,
    NEEDS_IPV4,
    NEEDS_IPV6,
    NEEDS_ARP,
    NEEDS_MPLS,
    NEEDS_PBB,
    NEEDS_TCP,
    NEEDS_UDP,
    NEEDS_SCTP,
    NEEDS_ICMPV4,
    NEEDS_ICMPV6,
    NEEDS_ND,
    NEEDS_ND_SOLICITATION,
    NEEDS_ND_ADVERTISEMENT,
};

enum field_flag {
    FIELD_MASKABLE = 1 << 0,
    FIELD_WRITABLE = 1 << 1,
    FIELD_IS_PORT = 1 << 2,          /* 16 bits here, and as wide on the wire as the version says */
    FIELD_IN_PSEUDO_HEADER = 1 << 3, /* the transport checksum covers it */
    FIELD_SINCE_1_4 = 1 << 4,
    FIELD_IS_IPV4_ADDRESS = 1 << 5, /* other addresses are known by their size */
    FIELD_SHOWN_IN_HEX = 1 << 6,
};

struct field {
    const char *name;
    uint16_t key_offset;
    uint8_t size; /* bytes, in the key and in the frame alike */
    uint8_t bits; /* of the value, which lies `shift` bits up in those bytes */
    uint8_t shift;
    uint8_t layer;
    uint8_t frame_offset; /* from the start of the layer's header; IPv4's where both IP versions have it */
    uint8_t prerequisite;
    uint8_t flags;
};

extern const struct field fields[FIELD_COUNT];

static inline bool field_is_extension(enum field_id id)
{
    return id >= FIELD_STANDARD_COUNT;
}

/* TCP's source or destination port for that of UDP or SCTP, and any other field as it is. */
static inline enum field_id field_as_tcp(enum field_id id)
{
    return id >= FIELD_TCP_SRC && id <= FIELD_SCTP_DST ? FIELD_TCP_SRC + (id - FIELD_TCP_SRC) % 2 : id;
}

/* Values in the functions below are big-endian and `size` bytes long. A plain value starts at bit 0,
 * and a placed one is shifted as in the key. */

/* Whether a plain value has no bits beyond the field's. */
bool field_value_fits(const struct field *field, const uint8_t *plain);

/* Drops the bits beyond the field's. */
void field_place(const struct field *field, const uint8_t *plain, uint8_t *placed);
void field_unplace(const struct field *field, const uint8_t *placed, uint8_t *plain);

/* The placed value with all the field's bits set. */
void field_full_mask(const struct field *field, uint8_t *placed);

bool field_mask_is_full(const struct field *field, const uint8_t *plain);

/* Narrows the match by plain value and mask; a NULL mask means all bits. A VLAN ID other than 0 that lacks
 * OFPVID_PRESENT could match nothing, so it is taken to have that bit. */
void field_add_to_match(const struct field *field, struct match *match, const uint8_t *value,
                        const uint8_t *mask);

/* False if the match leaves the field free. Fields that share a place in the key are told apart by
 * their prerequisites. Aliases give false. So does vlan_tci where vlan_vid and vlan_pcp can say the same, and
 * so do those two elsewhere. */
bool field_get_from_match(const struct field *field, const struct match *match, uint8_t *value,
                          uint8_t *mask);

/* Whether OpenFlow or an extension can say it: it tests only fields whose prerequisites it meets, masks only
 * those that may be masked, and names a port that can exist. */
bool field_can_express(const struct match *match);

/* Whether every packet of the match meets the field's prerequisite. */
bool field_is_allowed_by(const struct field *field, const struct match *match);

/* Whether a packet with this key has the field. */
bool field_is_in_key(const struct field *field, const struct flow_key *key);

/* Sets the field's bytes in a mask of the headers that something depends on. */
void field_mark_as_read(const struct field *field, struct flow_key *read);

/* Copies the fields that the frame cannot tell, such as in_port and the registers. */
void field_copy_context(struct flow_key *to, const struct flow_key *from);

enum parse_depth field_parse_depth(const struct field *field);

/* The depth that fills in all that the mask tests, in packets of that EtherType. */
enum parse_depth field_match_parse_depth(const struct flow_key *mask, uint16_t eth_type);

/* Whether it says what the bytes behind it mean. */
static inline bool field_names_next_header(enum field_id id)
{
    return id == FIELD_ETH_TYPE || id == FIELD_IP_PROTO || id == FIELD_ICMPV6_TYPE ||
           id == FIELD_ND_OPTIONS_TYPE;
}
