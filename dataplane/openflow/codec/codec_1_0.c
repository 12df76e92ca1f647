#include "openflow/codec/codec_1_0.h"

#include <netinet/in.h>

#include <knit/ethernet.h>
#include <knit/port_number.h>
#include <knit/util.h>

#define MATCH_SIZE 40
#define PREFIX_WILDCARD_BITS 0x3f

/* Where the match has each part, and the lowest of its wildcard bits. */
struct slot {
    uint8_t offset;
    uint8_t size;
    uint8_t wildcard;
};

enum slot_name {
    IN_PORT,
    DL_SRC,
    DL_DST,
    DL_VLAN,
    DL_PCP,
    DL_TYPE,
    NW_TOS,
    NW_PROTO,
    NW_SRC,
    NW_DST,
    TP_SRC,
    TP_DST
};

static const struct slot slots[] = {
    [IN_PORT] = {4, 2, 0},  [DL_SRC] = {6, 6, 2},   [DL_DST] = {12, 6, 3},  [DL_VLAN] = {18, 2, 1},
    [DL_PCP] = {20, 1, 20}, [DL_TYPE] = {22, 2, 4}, [NW_TOS] = {24, 1, 21}, [NW_PROTO] = {25, 1, 5},
    [NW_SRC] = {28, 4, 8},  [NW_DST] = {32, 4, 14}, [TP_SRC] = {36, 2, 6},  [TP_DST] = {38, 2, 7},
};

/* Each field follows its prerequisites. A part counts only for the field whose prerequisite holds. */
static const struct {
    uint8_t field;
    uint8_t slot;
} meanings[] = {
    {FIELD_IN_PORT, IN_PORT},    {FIELD_ETH_SRC, DL_SRC},     {FIELD_ETH_DST, DL_DST},
    {FIELD_VLAN_VID, DL_VLAN},   {FIELD_VLAN_PCP, DL_PCP},    {FIELD_ETH_TYPE, DL_TYPE},
    {FIELD_IP_DSCP, NW_TOS},     {FIELD_IP_PROTO, NW_PROTO},  {FIELD_IPV4_SRC, NW_SRC},
    {FIELD_IPV4_DST, NW_DST},    {FIELD_ARP_OP, NW_PROTO},    {FIELD_ARP_SPA, NW_SRC},
    {FIELD_ARP_TPA, NW_DST},     {FIELD_TCP_SRC, TP_SRC},     {FIELD_TCP_DST, TP_DST},
    {FIELD_UDP_SRC, TP_SRC},     {FIELD_UDP_DST, TP_DST},     {FIELD_SCTP_SRC, TP_SRC},
    {FIELD_SCTP_DST, TP_DST},    {FIELD_ICMPV4_TYPE, TP_SRC}, {FIELD_ICMPV4_CODE, TP_DST},
    {FIELD_ICMPV6_TYPE, TP_SRC}, {FIELD_ICMPV6_CODE, TP_DST},
};

static bool is_address(enum slot_name name)
{
    return name == NW_SRC || name == NW_DST;
}

/* 0 if the part is wildcarded. */
static uint64_t mask_of(enum slot_name name, uint32_t wildcards)
{
    unsigned ignored = wildcards >> slots[name].wildcard & (is_address(name) ? PREFIX_WILDCARD_BITS : 1);

    if (is_address(name))
        return (uint32_t)((uint64_t)UINT32_MAX << ignored);
    return ignored ? 0 : UINT64_MAX;
}

static enum openflow_error read_part_of_match(const uint8_t *wire, enum field_id id, enum slot_name name,
                                              struct match *match)
{
    uint64_t value = load_be(wire + slots[name].offset, slots[name].size);
    uint64_t mask = mask_of(name, load_be32(wire));
    uint8_t value_bytes[FIELD_MAX_SIZE];
    uint8_t mask_bytes[FIELD_MAX_SIZE];

    if (name == DL_VLAN && !mask && mask_of(DL_PCP, load_be32(wire)))
        value = mask = KEY_VLAN_PRESENT; /* a priority alone means any tag */
    else if (name == DL_VLAN)
        value = value == VLAN_NONE ? 0 : (value & VLAN_ID_MASK) | KEY_VLAN_PRESENT;
    if (!mask || !field_is_allowed_by(&fields[id], match))
        return ACCEPTED;
    /* The version knows no IPv6, so POX leaves zeros there without wildcards, even for the IPv4 addresses.
     * Open vSwitch wildcards those, and means its other values. */
    if (be16toh(match->value.eth_type) == ETH_P_IPV6 && value == 0 &&
        (mask_of(NW_SRC, load_be32(wire)) || mask_of(NW_DST, load_be32(wire))))
        return ACCEPTED;
    if (name == IN_PORT && value > PORT_MAX && value < PORT_IN_PORT)
        return REFUSED_MATCH_BAD_VALUE;
    store_be(value_bytes, fields[id].size, name == NW_TOS ? value >> DSCP_SHIFT : value);
    store_be(mask_bytes, fields[id].size, mask);
    field_add_to_match(&fields[id], match, value_bytes, mask_bytes);
    return ACCEPTED;
}

enum openflow_error codec_1_0_read_match(struct reader *reader, struct match *match, bool *is_exact)
{
    const uint8_t *wire = read_bytes(reader, MATCH_SIZE);

    if (!wire)
        return REFUSED_REQUEST_BAD_LENGTH;
    *match = (struct match){0};
    *is_exact = !(load_be32(wire) & OFPFW10_ALL);
    for (size_t i = 0; i < ARRAY_SIZE(meanings); i++)
        RETURN_IF_REFUSED(read_part_of_match(wire, meanings[i].field, meanings[i].slot, match));
    return ACCEPTED;
}

/* Returns the wildcards as they then are. */
static uint32_t write_part_of_match(uint8_t *wire, uint32_t wildcards, enum field_id id, enum slot_name name,
                                    const struct match *match)
{
    const struct field *field = &fields[id];
    uint8_t value_bytes[FIELD_MAX_SIZE];
    uint8_t mask_bytes[FIELD_MAX_SIZE];
    uint64_t value;
    uint64_t mask;

    if (!field_get_from_match(field, match, value_bytes, mask_bytes))
        return wildcards;
    value = load_be(value_bytes, field->size);
    mask = load_be(mask_bytes, field->size);
    if (is_address(name)) {
        unsigned ignored = mask == UINT32_MAX ? 0 : 32 - __builtin_clz(~(uint32_t)mask);

        wildcards =
            (wildcards & ~(PREFIX_WILDCARD_BITS << slots[name].wildcard)) | ignored << slots[name].wildcard;
    } else if (__builtin_popcountll(mask) == field->bits) {
        wildcards &= ~(1U << slots[name].wildcard);
    } else {
        return wildcards;
    }
    if (name == DL_VLAN)
        value = value ? value & VLAN_ID_MASK : VLAN_NONE;
    store_be(wire + slots[name].offset, slots[name].size, name == NW_TOS ? value << DSCP_SHIFT : value);
    return wildcards;
}

/* `wire` must be zeroed. */
static void encode_match(uint8_t *wire, const struct match *match)
{
    uint32_t wildcards = OFPFW10_ALL;

    for (size_t i = 0; i < ARRAY_SIZE(meanings); i++)
        wildcards = write_part_of_match(wire, wildcards, meanings[i].field, meanings[i].slot, match);
    store_be32(wire, wildcards);
}

static bool reads_as(const uint8_t *wire, const struct match *match, bool *is_exact)
{
    struct match copy;

    return codec_1_0_read_match(&(struct reader){wire, MATCH_SIZE}, &copy, is_exact) == ACCEPTED &&
           match_contains(&copy, match) && match_contains(match, &copy);
}

bool codec_1_0_has_match(const struct match *match, uint16_t priority)
{
    uint8_t wire[MATCH_SIZE] = {0};
    bool is_exact;

    encode_match(wire, match);
    return reads_as(wire, match, &is_exact) && (!is_exact || priority == CODEC_1_0_EXACT_PRIORITY);
}

void codec_1_0_write_match(struct writer *writer, const struct match *match)
{
    encode_match(write_zeros(writer, MATCH_SIZE), match);
}

void codec_1_0_write_exact_match(struct writer *writer, const struct match *match)
{
    uint8_t *wire = write_zeros(writer, MATCH_SIZE);
    uint32_t wildcards;
    bool is_exact;

    encode_match(wire, match);
    wildcards = load_be32(wire);
    store_be32(wire, 0);
    /* In IPv6, others would take the zeros for values. */
    if (be16toh(match->value.eth_type) == ETH_P_IPV6 || !reads_as(wire, match, &is_exact))
        store_be32(wire, wildcards);
}
