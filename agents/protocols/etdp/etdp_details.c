#include "protocols/etdp/etdp_details.h"

#include "lib/memory.h"

#define MAX_VALUE_SIZE 254

_Static_assert(15 + 2 * (1 + ATTACHED_MAX_NAME_SIZE) + sizeof(struct ip_addresses) <= MAX_VALUE_SIZE,
               "a device fits one TLV");

enum port_flag {
    IS_UP = 0x80,
    IS_EDGE = 0x40,
    IS_DRAINED = 0x20,
};

static void add(struct etdp_details *details, enum etdp_tlv_type type, const void *value, size_t size)
{
    uint8_t *at;

    if (details->size + ETDP_TLV_HEADER_SIZE + size > details->room) {
        details->room = 2 * details->room + ETDP_TLV_HEADER_SIZE + MAX_VALUE_SIZE;
        details->bytes = memory_resize(details->bytes, details->room);
    }
    at = etdp_tlv_start(details->bytes + details->size, type, ETDP_SUBTYPE_PLAIN, size);
    details->size = append_bytes(at, value, size) - details->bytes;
}

static uint8_t *append_counted(uint8_t *at, const void *bytes, size_t size)
{
    return append_bytes(append_be(at, 1, size), bytes, size);
}

static struct reader read_counted(struct reader *value)
{
    return read_part(value, read_u8(value));
}

/* A text that is too long is cut. */
static void copy_text(struct reader from, char *text, size_t room)
{
    *append_bytes((uint8_t *)text, from.at, MIN(from.left, room - 1)) = 0;
}

void etdp_details_add_name(struct etdp_details *details, const char *name)
{
    if (*name)
        add(details, ETDP_TLV_NODE_NAME, name, strnlen(name, ETDP_MAX_NAME_SIZE));
}

void etdp_details_read_name(struct reader value, char name[ETDP_MAX_NAME_SIZE + 1])
{
    copy_text(value, name, ETDP_MAX_NAME_SIZE + 1);
}

void etdp_details_add_addresses(struct etdp_details *details, const struct ip_addresses *addresses)
{
    for (unsigned i = 0; i < addresses->count; i++)
        add(details, ETDP_TLV_NODE_ADDRESS, addresses->items[i].bytes, addresses->items[i].size);
}

void etdp_details_add_port(struct etdp_details *details, const struct etdp_port_details *port)
{
    uint8_t value[MAX_VALUE_SIZE];
    uint8_t *at = append_be(value, ETDP_PORT_SIZE, port->number);

    at = append_be(at, 1, port->is_up * IS_UP | port->is_edge * IS_EDGE | port->is_drained * IS_DRAINED);
    at = append_be(at, 1, port->problem);
    at = append_be(at, 2, port->mtu);
    at = append_be(at, ETDP_ID_SIZE, port->mac);
    add(details, ETDP_TLV_PORT, value, append_counted(at, port->name, strlen(port->name)) - value);
}

bool etdp_details_read_port(struct reader value, struct etdp_port_details *port)
{
    uint16_t number = read_u16(&value);
    uint8_t flags = read_u8(&value);

    *port = (struct etdp_port_details){number, flags & IS_UP, flags & IS_EDGE, flags & IS_DRAINED};
    port->problem = read_u8(&value);
    port->mtu = read_u16(&value);
    port->mac = read_be(&value, ETDP_ID_SIZE);
    copy_text(read_counted(&value), port->name, sizeof port->name);
    return !value.overrun && number != 0;
}

void etdp_details_add_device(struct etdp_details *details, const struct attached_device *device,
                             uint32_t age_seconds)
{
    uint8_t value[MAX_VALUE_SIZE];
    uint8_t *at = append_be(value, ETDP_PORT_SIZE, device->port);

    at = append_be(at, ETDP_ID_SIZE, device->id);
    at = append_be(at, 2, device->type);
    at = append_be(at, 1, device->source);
    at = append_be(at, 4, age_seconds);
    at = append_counted(at, device->name, strlen(device->name));
    at = append_counted(at, device->port_name, strlen(device->port_name));
    at = append_be(at, 1, device->addresses.count);
    for (unsigned i = 0; i < device->addresses.count; i++)
        at = append_counted(at, device->addresses.items[i].bytes, device->addresses.items[i].size);
    add(details, ETDP_TLV_ATTACHED_DEVICE, value, at - value);
}

bool etdp_details_read_device(struct reader value, struct attached_device *device, uint32_t *age_seconds)
{
    *device = (struct attached_device){.port = read_u16(&value)};
    device->id = read_be(&value, ETDP_ID_SIZE);
    device->type = read_u16(&value);
    device->source = read_u8(&value);
    *age_seconds = read_u32(&value);
    copy_text(read_counted(&value), device->name, sizeof device->name);
    copy_text(read_counted(&value), device->port_name, sizeof device->port_name);
    for (unsigned n = read_u8(&value); n > 0; n--) {
        struct reader address = read_counted(&value);

        ip_addresses_add(&device->addresses, address.at, address.left);
    }
    return !value.overrun && device->port != 0;
}

const char *etdp_details_problem_text(uint8_t problem)
{
    switch (problem) {
    case ETDP_PROBLEM_TINY_MTU:
        return "the MTU is too small for eTDP; raise it to 256 or more";
    case ETDP_PROBLEM_SMALL_MTU:
        return "the MTU is under 1500 and the neighbour's release cannot split frames, so the link loses "
               "long "
               "control messages; raise the MTU, or upgrade the neighbour";
    case ETDP_PROBLEM_OLD_NODE_ON_SEGMENT:
        return "several nodes share the segment, and one is of a release that cannot; upgrade it, or give it "
               "a link of its own";
    case ETDP_PROBLEM_CROWDED_SEGMENT:
        return "the shared segment has too many nodes, so some are no neighbours; split the segment";
    case ETDP_PROBLEM_OTHER_KEY:
        return "eTDP frames arrive with another key, or with none; give both ends the same --key-file";
    default:
        return "the node has a problem that this release does not know; see its log";
    }
}
