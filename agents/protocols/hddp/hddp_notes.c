#include "protocols/hddp/hddp_notes.h"

#include <knit/util.h>

#include "lib/clock.h"

static uint8_t *append_counted(uint8_t *at, const void *bytes, size_t size)
{
    return append_bytes(append_be(at, 1, size), bytes, size);
}

static uint8_t *append_addresses(uint8_t *at, const struct ip_addresses *addresses)
{
    at = append_be(at, 1, addresses->count);
    for (unsigned i = 0; i < addresses->count; i++)
        at = append_counted(at, addresses->items[i].bytes, addresses->items[i].size);
    return at;
}

uint8_t *hddp_notes_append_details(uint8_t *at, const struct hddp_details *details)
{
    return append_addresses(append_be(append_be(at, 8, details->id), 2, details->n_attached),
                            &details->addresses);
}

uint8_t *hddp_notes_append_port_name(uint8_t *at, uint16_t number, const char *name)
{
    return append_counted(append_be(at, 2, number), name, strnlen(name, HDDP_MAX_PORT_NAME_SIZE));
}

uint8_t *hddp_notes_append_attached(uint8_t *at, uint64_t reporter, const struct attached_device *device,
                                    uint64_t now)
{
    uint64_t age_ms = (now - MIN(now, device->seen_at)) / NS_PER_MS;

    at = append_be(append_be(at, 8, reporter), 2, device->port);
    at = append_be(append_be(at, ETH_ALEN, device->id), 2, device->type);
    at = append_be(append_be(at, 1, device->source), 4, MIN(age_ms, UINT32_MAX));
    at = append_addresses(at, &device->addresses);
    at = append_counted(at, device->name, strlen(device->name));
    return append_counted(at, device->port_name, strlen(device->port_name));
}

static struct reader read_counted(struct reader *value)
{
    uint8_t size = read_u8(value);

    return read_part(value, size);
}

/* The text is zeroed, and has room for `limit` bytes and a final zero. */
static void read_text(struct reader *value, char *text, size_t limit)
{
    struct reader part = read_counted(value);

    append_bytes((uint8_t *)text, part.at, MIN(part.left, limit));
}

static void read_addresses(struct reader *value, struct ip_addresses *addresses)
{
    for (unsigned n = read_u8(value); n > 0; n--) {
        struct reader address = read_counted(value);

        ip_addresses_add(addresses, address.at, address.left);
    }
}

bool hddp_notes_read_details(struct reader *value, struct hddp_details *details)
{
    *details = (struct hddp_details){read_u64(value)};
    details->n_attached = read_u16(value);
    read_addresses(value, &details->addresses);
    return !value->overrun;
}

bool hddp_notes_read_port_name(struct reader *value, struct hddp_port_name *name)
{
    *name = (struct hddp_port_name){read_u16(value)};
    read_text(value, name->text, HDDP_MAX_PORT_NAME_SIZE);
    return !value->overrun;
}

bool hddp_notes_read_attached(struct reader value, uint64_t *reporter, struct attached_device *device,
                              uint64_t now)
{
    *reporter = read_u64(&value);
    *device = (struct attached_device){.port = read_u16(&value)};
    device->id = read_be(&value, ETH_ALEN);
    device->type = read_u16(&value);
    device->source = read_u8(&value);
    device->seen_at = now - read_u32(&value) * NS_PER_MS;
    read_addresses(&value, &device->addresses);
    read_text(&value, device->name, ATTACHED_MAX_NAME_SIZE);
    read_text(&value, device->port_name, ATTACHED_MAX_NAME_SIZE);
    return !value.overrun && device->type > HDDP_TYPE_SDN &&
           (device->source == ATTACHED_BY_LLDP || device->source == ATTACHED_BY_NEIGHBOUR_TABLE);
}
