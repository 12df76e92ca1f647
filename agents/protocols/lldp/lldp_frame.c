#include "protocols/lldp/lldp_frame.h"

#include <knit/util.h>

#define LENGTH_BITS 9
#define MAX_ID_SIZE 256 /* with its subtype */
#define GROUP_BIT (UINT64_C(1) << 40)
#define PROBE_PREFIX "dpid:" /* of the chassis IDs of os-ken, Ryu and POX */
#define OUI_SIZE 3
#define OUI_OPENFLOW 0x0026e1 /* in the probes of Floodlight and OpenDaylight */
#define OUI_ONOS 0xa42305
#define FAMILY_IPV4 1 /* as IANA numbers them */
#define FAMILY_IPV6 2
#define NUMBERING_UNKNOWN 1

enum tlv_type {
    TLV_END,
    TLV_CHASSIS_ID,
    TLV_PORT_ID,
    TLV_TTL,
    TLV_PORT_DESCRIPTION,
    TLV_SYSTEM_NAME,
    TLV_CAPABILITIES = 7,
    TLV_MANAGEMENT_ADDRESS,
    TLV_ORGANISATION = 127,
};

enum id_subtype {
    CHASSIS_MAC = 4,
    CHASSIS_ADDRESS = 5,
    PORT_MAC = 3,
    PORT_ADDRESS = 4,
    PORT_NAME = 5,
    PORT_CIRCUIT = 6,
};

static unsigned read_tlv(struct reader *reader, struct reader *value)
{
    uint16_t header = read_u16(reader);

    *value = read_part(reader, header & ((1 << LENGTH_BITS) - 1));
    return header >> LENGTH_BITS;
}

/* Some senders count a final zero. A long name is cut between two UTF-8 characters. */
static void read_name(struct reader value, char name[ATTACHED_MAX_NAME_SIZE + 1])
{
    size_t whole = strnlen((const char *)value.at, value.left);
    size_t size = MIN(whole, ATTACHED_MAX_NAME_SIZE);
    const uint8_t *text = value.at;

    while (size > 0 && size < whole && (text[size] & 0xc0) == 0x80)
        size--;
    for (size_t i = 0; i < size; i++) {
        bool is_c1 = text[i] == 0xc2 && i + 1 < size && (text[i + 1] & 0xe0) == 0x80;

        *name++ = (char)(is_c1 || text[i] < ' ' || text[i] == 0x7f ? '?' : text[i]);
        i += is_c1;
    }
    *name = '\0';
}

static void read_address(struct reader value, struct ip_addresses *addresses)
{
    uint8_t family = read_u8(&value);

    if ((family == FAMILY_IPV4 && value.left == sizeof(struct in_addr)) ||
        (family == FAMILY_IPV6 && value.left == sizeof(struct in6_addr)))
        ip_addresses_add(addresses, value.at, value.left);
}

static void read_chassis_id(struct reader value, struct lldp_frame *frame)
{
    uint8_t subtype = read_u8(&value);
    uint64_t mac = subtype == CHASSIS_MAC && value.left == ETH_ALEN ? load_be(value.at, ETH_ALEN) : 0;

    frame->chassis = mac && !(mac & GROUP_BIT) ? mac : frame->source;
    if (subtype == CHASSIS_ADDRESS)
        read_address(value, &frame->addresses);
    else if (subtype != CHASSIS_MAC)
        read_name(value, frame->name);
    frame->is_probe = strncmp(frame->name, PROBE_PREFIX, strlen(PROBE_PREFIX)) == 0;
}

static bool read_id(struct reader *reader, enum tlv_type type, struct reader *value)
{
    return read_tlv(reader, value) == type && value->left >= 2 && value->left <= MAX_ID_SIZE;
}

static bool read_mandatory_tlvs(struct reader *reader, struct lldp_frame *frame)
{
    struct reader chassis;
    struct reader port;
    struct reader ttl;
    uint8_t subtype;

    if (!read_id(reader, TLV_CHASSIS_ID, &chassis) || !read_id(reader, TLV_PORT_ID, &port) ||
        read_tlv(reader, &ttl) != TLV_TTL || ttl.left < 2)
        return false;
    read_chassis_id(chassis, frame);
    subtype = read_u8(&port);
    if (subtype != PORT_MAC && subtype != PORT_ADDRESS && subtype != PORT_CIRCUIT)
        read_name(port, frame->port_name);
    frame->ttl_seconds = read_u16(&ttl);
    return true;
}

/* One that is unknown or has a wrong length is skipped, and the rest of the frame still counts. */
static void read_optional_tlv(unsigned type, struct reader value, struct lldp_frame *frame)
{
    if (type == TLV_PORT_DESCRIPTION && !*frame->port_name) {
        read_name(value, frame->port_name);
    } else if (type == TLV_SYSTEM_NAME && value.left > 0) {
        read_name(value, frame->name);
    } else if (type == TLV_CAPABILITIES && value.left == 4) {
        frame->capabilities = load_be16(value.at + 2);
    } else if (type == TLV_MANAGEMENT_ADDRESS) {
        uint8_t size = read_u8(&value);

        read_address(read_part(&value, size), &frame->addresses);
    } else if (type == TLV_ORGANISATION) {
        uint64_t oui = read_be(&value, OUI_SIZE);

        frame->is_probe |= oui == OUI_OPENFLOW || oui == OUI_ONOS;
    }
}

bool lldp_frame_decode(const uint8_t *bytes, size_t size, struct lldp_frame *frame)
{
    struct reader reader = {bytes, size};

    read_bytes(&reader, ETH_ALEN);
    *frame = (struct lldp_frame){read_be(&reader, ETH_ALEN)};
    if (size > ETH_FRAME_LEN || read_u16(&reader) != ETH_P_LLDP || !read_mandatory_tlvs(&reader, frame))
        return false;
    /* The End TLV is optional, so a single byte of padding may be left. */
    while (reader.left >= 2) {
        struct reader value;
        unsigned type = read_tlv(&reader, &value);

        if (type == TLV_END)
            break;
        if (reader.overrun || type <= TLV_TTL)
            return false;
        read_optional_tlv(type, value, frame);
    }
    return frame->is_probe || (frame->chassis != 0 && !(frame->source & GROUP_BIT));
}

static uint8_t *start_tlv(uint8_t *at, enum tlv_type type, size_t size)
{
    return append_be(at, 2, type << LENGTH_BITS | size);
}

static uint8_t *append_optional_tlvs(uint8_t *at, const struct lldp_frame *frame)
{
    size_t name_size = strlen(frame->name);

    if (name_size > 0)
        at = append_bytes(start_tlv(at, TLV_SYSTEM_NAME, name_size), frame->name, name_size);
    at = start_tlv(at, TLV_CAPABILITIES, 4);
    at = append_be(append_be(at, 2, frame->capabilities), 2, frame->capabilities);
    for (unsigned i = 0; i < frame->addresses.count; i++) {
        const struct ip_address *address = &frame->addresses.items[i];

        at = append_be(start_tlv(at, TLV_MANAGEMENT_ADDRESS, address->size + 8), 1, address->size + 1);
        at = append_be(at, 1, address->size == sizeof(struct in_addr) ? FAMILY_IPV4 : FAMILY_IPV6);
        at = append_bytes(at, address->bytes, address->size);
        at = append_be(append_be(at, 1, NUMBERING_UNKNOWN), 5, 0); /* no interface number, and no OID */
    }
    return at;
}

size_t lldp_frame_encode(const struct lldp_frame *frame, uint8_t bytes[ETH_FRAME_LEN])
{
    size_t port_size = strlen(frame->port_name);
    uint8_t *at = memset(bytes, 0, ETH_ZLEN);

    at = append_be(append_be(at, ETH_ALEN, LLDP_GROUP_MAC), ETH_ALEN, frame->source);
    at = append_be(at, 2, ETH_P_LLDP);
    at = append_be(start_tlv(at, TLV_CHASSIS_ID, 1 + ETH_ALEN), 1, CHASSIS_MAC);
    at = append_be(at, ETH_ALEN, frame->chassis);
    if (port_size > 0) {
        at = append_be(start_tlv(at, TLV_PORT_ID, 1 + port_size), 1, PORT_NAME);
        at = append_bytes(at, frame->port_name, port_size);
    } else {
        at = append_be(start_tlv(at, TLV_PORT_ID, 1 + ETH_ALEN), 1, PORT_MAC);
        at = append_be(at, ETH_ALEN, frame->source);
    }
    at = append_be(start_tlv(at, TLV_TTL, 2), 2, frame->ttl_seconds);
    if (frame->ttl_seconds > 0)
        at = append_optional_tlvs(at, frame);
    at = start_tlv(at, TLV_END, 0);
    return MAX(at - bytes, ETH_ZLEN);
}
