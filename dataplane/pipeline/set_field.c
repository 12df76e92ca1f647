#include "pipeline/set_field.h"

#include "pipeline/checksum.h"
#include "pipeline/gso_frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"
#include "pipeline/work.h"

#define IPV6_CLASS_SHIFT 4

/* Bits to write into some bytes. */
struct patch {
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];
    unsigned size;
};

static void apply(const struct patch *patch, uint8_t *bytes)
{
    for (unsigned i = 0; i < patch->size; i++)
        bytes[i] ^= (bytes[i] ^ patch->value[i]) & patch->mask[i];
}

/* Returns how much the sum of the header's words has grown. */
static uint16_t apply_and_sum(const struct patch *patch, uint8_t *header, unsigned offset)
{
    const uint8_t *first_word = header + (offset & ~1U);
    size_t size = roundup(patch->size + offset % 2, 2);
    uint16_t before = rte_raw_cksum(first_word, size);

    apply(patch, header + offset);
    return checksum_subtract(rte_raw_cksum(first_word, size), before);
}

/* 0 for a protocol without an Internet checksum. */
static unsigned checksum_offset(uint8_t proto)
{
    switch (proto) {
    case IPPROTO_TCP:
        return TCP_CHECKSUM_OFFSET;
    case IPPROTO_UDP:
        return UDP_CHECKSUM_OFFSET;
    case IPPROTO_ICMP:
    case IPPROTO_ICMPV6:
        return ICMP_CHECKSUM_OFFSET;
    default:
        return 0;
    }
}

static void adjust_transport_checksum(struct packet *packet, uint16_t change, bool in_pseudo_header)
{
    uint8_t proto = packet->key.ip_proto;
    uint8_t *checksum;

    if (!packet_has_transport_header(packet) || !checksum_offset(proto) ||
        (in_pseudo_header && proto == IPPROTO_ICMP))
        return;
    checksum = packet_network(packet) + packet->transport + checksum_offset(proto);
    if (proto == IPPROTO_UDP && checksum_load(checksum) == 0)
        return;
    if (!gso_frame_is(packet->mbuf))
        checksum_adjust(checksum, change);
    else if (in_pseudo_header)
        checksum_store(checksum, checksum_add(checksum_load(checksum), change));
    if (proto == IPPROTO_UDP && checksum_load(checksum) == 0)
        checksum_store(checksum, UINT16_MAX);
}

/* A CRC is linear, so the difference of the two corrects it, and a wrong one stays wrong. A fragment
 * does not say how much the CRC covers, so there it cannot be corrected. */
static void patch_sctp(struct packet *packet, const struct patch *patch, unsigned offset)
{
    uint8_t *header = packet_network(packet) + packet->transport;
    unsigned start = packet->network + packet->transport;
    unsigned length = packet->ip_end - packet->transport;
    uint32_t before = checksum_crc32c(packet->mbuf, start, length);
    uint32_t stored;

    packet->work += length / WORK_BYTES_READ_PER_UNIT;
    apply(patch, header + offset);
    if (packet->ip_traits & IP_FRAGMENT)
        return;
    memcpy(&stored, header + SCTP_CHECKSUM_OFFSET, sizeof stored);
    stored ^= before ^ checksum_crc32c(packet->mbuf, start, length);
    memcpy(header + SCTP_CHECKSUM_OFFSET, &stored, sizeof stored);
}

static void patch_transport(struct packet *packet, const struct patch *patch, unsigned offset)
{
    if (packet->key.ip_proto == IPPROTO_SCTP)
        patch_sctp(packet, patch, offset);
    else
        adjust_transport_checksum(
            packet, apply_and_sum(patch, packet_network(packet) + packet->transport, offset), false);
}

static void patch_traffic_class(uint8_t *ipv6, const struct patch *patch)
{
    struct patch shifted = {.size = 2};

    store_be16(shifted.value, patch->value[0] << IPV6_CLASS_SHIFT);
    store_be16(shifted.mask, patch->mask[0] << IPV6_CLASS_SHIFT);
    apply(&shifted, ipv6);
}

static uint16_t sum_pseudo_header(struct packet *packet)
{
    packet->work += packet->transport; /* each byte may be an option */
    return pseudo_header_sum(packet_network(packet), packet->transport, 0);
}

static unsigned offset_in_ipv6(const struct packet *packet, enum field_id id)
{
    if (id == FIELD_IP_PROTO)
        return packet->ipv6_proto;
    return id == FIELD_IP_TTL ? IPV6_HOP_LIMIT_OFFSET : fields[id].frame_offset;
}

static void patch_network(struct packet *packet, enum field_id id, const struct patch *patch)
{
    uint16_t type = packet_eth_type(packet);
    uint8_t *header = packet_network(packet);
    /* Options may name other addresses for the pseudo-header than those that are set. */
    bool heeds_options = packet->ip_traits & IP_HAS_OPTIONS && fields[id].flags & FIELD_IN_PSEUDO_HEADER;
    uint16_t before = heeds_options ? sum_pseudo_header(packet) : 0;
    uint16_t change;

    if (type == ETH_P_IPV6 && (id == FIELD_IP_DSCP || id == FIELD_IP_ECN)) {
        patch_traffic_class(header, patch);
        return;
    }
    change = apply_and_sum(patch, header,
                           type == ETH_P_IPV6 ? offset_in_ipv6(packet, id) : fields[id].frame_offset);
    if (type == ETH_P_IP)
        checksum_adjust(header + IPV4_CHECKSUM_OFFSET, change);
    /* The pseudo-header has the protocol in the low half of a word, where IPv6 does not. */
    if (id == FIELD_IP_PROTO)
        change = checksum_subtract(htobe16(patch->value[0]), htobe16(packet->key.ip_proto));
    else if (heeds_options)
        change = checksum_subtract(sum_pseudo_header(packet), before);
    if (fields[id].flags & FIELD_IN_PSEUDO_HEADER)
        adjust_transport_checksum(packet, change, true);
}

/* Writes 16-bit words to the frame and the key, and returns how much their sum has grown. */
static ALWAYS_INLINE uint16_t replace_words(uint8_t *in_frame, uint8_t *in_key, const uint8_t *value,
                                            size_t size)
{
    uint16_t change = 0;

    for (size_t at = 0; at < size; at += sizeof change)
        change =
            checksum_add(change, checksum_subtract(checksum_load(value + at), checksum_load(in_frame + at)));
    memcpy(in_frame, value, size);
    memcpy(in_key, value, size);
    return change;
}

/* What address translation sets. False, with nothing done, for other fields and packets. */
static bool set_address_or_port(struct packet *packet, enum field_id id, const uint8_t *value)
{
    const struct field *field = &fields[id];
    uint8_t *in_key = packet->key.bytes + field->key_offset;
    uint8_t *ip = packet_network(packet);

    if ((id == FIELD_IPV4_SRC || id == FIELD_IPV4_DST) && packet_network_type(packet) == ETH_P_IP &&
        !packet->ip_traits) {
        uint16_t change = replace_words(ip + field->frame_offset, in_key, value, sizeof packet->key.ipv4_src);

        checksum_adjust(ip + IPV4_CHECKSUM_OFFSET, change);
        adjust_transport_checksum(packet, change, true);
        return true;
    }
    if (id < FIELD_TCP_SRC || id > FIELD_UDP_DST || !packet_has_transport_header(packet) ||
        packet->key.ip_proto != (id <= FIELD_TCP_DST ? IPPROTO_TCP : IPPROTO_UDP))
        return false;
    adjust_transport_checksum(
        packet, replace_words(ip + packet->transport + field->frame_offset, in_key, value, sizeof(uint16_t)),
        false);
    return true;
}

void set_field(struct packet *packet, enum field_id id, const uint8_t *value)
{
    if (!set_address_or_port(packet, id, value))
        set_field_plainly(packet, id, value);
}

/* False if the packet lacks the field. */
static bool make_patch(struct patch *patch, const struct flow_key *key, enum field_id id,
                       const uint8_t *value)
{
    const struct field *field = &fields[id];

    if (!field_is_in_key(field, key) ||
        (field->layer == LAYER_TRANSPORT && key->headers & KEY_IS_LATER_FRAGMENT))
        return false;
    patch->size = field->size;
    memcpy(patch->value, value, field->size);
    field_full_mask(field, patch->mask);
    if (field->layer == LAYER_VLAN)
        patch->mask[0] &= ~(KEY_VLAN_PRESENT >> 8); /* in the frame that is the DEI bit */
    return true;
}

bool set_field_in_key(struct flow_key *key, enum field_id id, const uint8_t *value)
{
    struct patch patch;

    if (!make_patch(&patch, key, id, value))
        return false;
    apply(&patch, key->bytes + fields[id].key_offset);
    return true;
}

enum field_id set_field_fit_port(const struct flow_key *key, enum field_id id)
{
    if (id < FIELD_TCP_SRC || id > FIELD_SCTP_DST)
        return id;
    for (id = field_as_tcp(id); id < FIELD_SCTP_SRC && !field_is_in_key(&fields[id], key);)
        id += 2;
    return id;
}

void set_field_plainly(struct packet *packet, enum field_id id, const uint8_t *value)
{
    const struct field *field = &fields[id];
    bool in_option = id == FIELD_IPV6_ND_SLL || id == FIELD_IPV6_ND_TLL;
    struct patch patch;

    if (!make_patch(&patch, &packet->key, id, value) || (in_option && !packet->nd_link_addr) ||
        (id == FIELD_ND_OPTIONS_TYPE && packet->transport + ND_SIZE + IPV6_OPTION_UNIT > packet->ip_end))
        return;
    switch (field->layer) {
    case LAYER_PIPELINE:
        break;
    case LAYER_ETHERNET:
        apply(&patch, id == FIELD_ETH_TYPE ? packet_network(packet) - ETH_TYPE_SIZE
                                           : packet_data(packet) + field->frame_offset);
        break;
    case LAYER_VLAN:
        apply(&patch, packet_data(packet) + ETH_HLEN);
        break;
    case LAYER_NETWORK:
        patch_network(packet, id, &patch);
        break;
    default:
        patch_transport(packet, &patch,
                        in_option ? packet->nd_link_addr - packet->transport : field->frame_offset);
    }
    apply(&patch, packet->key.bytes + field->key_offset);
    if (field_names_next_header(id))
        parse_frame(packet, PARSE_ALL);
}
