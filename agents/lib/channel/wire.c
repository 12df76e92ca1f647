#include "lib/channel/wire.h"

#include <knit/port_number.h>

#include "lib/clock.h"
#include "lib/memory.h"

#define TLV_HEADER_SIZE 4

uint8_t *write_zeros(struct writer *writer, size_t size)
{
    if (!writer->bytes || size > writer->room - writer->size) {
        writer->room = MAX(256, 2 * (writer->size + size));
        writer->bytes = memory_resize(writer->bytes, writer->room);
    }
    writer->size += size;
    return memset(writer->bytes + writer->size - size, 0, size);
}

void write_bytes(struct writer *writer, const void *bytes, size_t size)
{
    memcpy(write_zeros(writer, size), bytes, size);
}

void write_u8(struct writer *writer, uint8_t value)
{
    *write_zeros(writer, sizeof value) = value;
}

void write_u16(struct writer *writer, uint16_t value)
{
    store_be16(write_zeros(writer, sizeof value), value);
}

void write_u32(struct writer *writer, uint32_t value)
{
    store_be32(write_zeros(writer, sizeof value), value);
}

void write_u64(struct writer *writer, uint64_t value)
{
    store_be64(write_zeros(writer, sizeof value), value);
}

void write_text(struct writer *writer, const char *text, size_t size)
{
    memcpy(write_zeros(writer, size), text, strnlen(text, size - 1));
}

void write_duration(struct writer *writer, uint64_t since_ns)
{
    uint64_t duration = clock_now_ns() - since_ns;

    write_u32(writer, duration / NS_PER_SECOND);
    write_u32(writer, duration % NS_PER_SECOND);
}

void write_port(struct writer *writer, uint16_t port)
{
    if (writer->version == OFP_VERSION_1_0)
        write_u16(writer, port);
    else
        write_u32(writer, port > PORT_MAX ? OFPP_RESERVED_BASE + port : port);
}

bool read_port(struct reader *reader, uint8_t version, uint16_t *port)
{
    if (version != OFP_VERSION_1_0)
        return wire_port_to_number(read_u32(reader), port);
    *port = read_u16(reader);
    return *port <= PORT_MAX || *port >= PORT_IN_PORT;
}

bool wire_port_to_number(uint32_t wire, uint16_t *port)
{
    *port = (uint16_t)wire;
    return wire <= PORT_MAX || wire >= OFPP_RESERVED_BASE + PORT_IN_PORT;
}

size_t write_tlv_start(struct writer *writer, uint16_t type)
{
    store_be16(write_zeros(writer, TLV_HEADER_SIZE), type);
    return writer->size - TLV_HEADER_SIZE;
}

void write_tlv_end(struct writer *writer, size_t start)
{
    store_be16(writer->bytes + start + 2, writer->size - start);
    write_padding(writer, start);
}

void write_padding(struct writer *writer, size_t start)
{
    write_zeros(writer, (start - writer->size) % OFP_ALIGNMENT);
}

bool read_aligned_tlv(struct reader *reader, uint16_t *type, struct reader *body)
{
    uint16_t length;

    *type = read_u16(reader);
    length = read_u16(reader);
    if (length == 0 || length % OFP_ALIGNMENT != 0)
        return false;
    *body = read_part(reader, length - TLV_HEADER_SIZE);
    return !reader->overrun;
}

enum openflow_error read_property(struct reader *reader, uint16_t *type, struct reader *body)
{
    uint16_t length;

    *type = read_u16(reader);
    length = read_u16(reader);
    if (length < TLV_HEADER_SIZE)
        return REFUSED_PROPERTY_BAD_LENGTH;
    *body = read_part(reader, length - TLV_HEADER_SIZE);
    read_bytes(reader, roundup(length, OFP_ALIGNMENT) - length);
    if (reader->overrun)
        return REFUSED_PROPERTY_BAD_LENGTH;
    return *type >= OFP_PROPERTY_EXPERIMENTER ? REFUSED_PROPERTY_BAD_EXPERIMENTER : ACCEPTED;
}

enum openflow_error read_no_properties(struct reader *reader)
{
    struct reader body;
    uint16_t type;

    if (reader->left == 0)
        return ACCEPTED;
    RETURN_IF_REFUSED(read_property(reader, &type, &body));
    return REFUSED_PROPERTY_BAD_TYPE;
}

/* OpenFlow 1.0 has no group-mod and no table-mod, and numbers the others without gaps. */
void write_header(struct writer *writer, uint8_t version, enum ofp_type type, uint32_t xid)
{
    writer->size = 0;
    writer->version = version;
    write_u8(writer, version);
    write_u8(writer,
             version == OFP_VERSION_1_0 ? type - (type > OFPT_GROUP_MOD) - (type > OFPT_TABLE_MOD) : type);
    write_u16(writer, 0);
    write_u32(writer, xid);
}

void write_experimenter_header(struct writer *writer, uint8_t version, uint32_t experimenter,
                               uint32_t subtype, uint32_t xid)
{
    write_header(writer, version, OFPT_EXPERIMENTER, xid);
    write_u32(writer, experimenter);
    write_u32(writer, subtype);
}

bool wire_type_of(const uint8_t *message, enum ofp_type *type)
{
    *type = message[1];
    switch (message[0]) {
    case OFP_VERSION_1_0:
        *type += *type >= OFPT_GROUP_MOD;
        *type += *type >= OFPT_TABLE_MOD;
        return *type <= OFPT_QUEUE_GET_CONFIG_REPLY;
    case OFP_VERSION_1_3:
        return *type <= OFPT_METER_MOD;
    default:
        return *type <= OFPT_BUNDLE_ADD_MESSAGE && *type != OFPT_QUEUE_GET_CONFIG_REQUEST;
    }
}

bool wire_is_extension(const uint8_t *message, size_t size)
{
    enum ofp_type type;

    if (size < OFP_HEADER_SIZE + sizeof(uint16_t) || !wire_type_of(message, &type))
        return false;
    return type == OFPT_EXPERIMENTER ||
           (type == OFPT_MULTIPART_REQUEST && load_be16(message + OFP_HEADER_SIZE) == OFP_EXPERIMENTER);
}

const char *wire_version_name(uint8_t version)
{
    static const char *const names[] = {[OFP_VERSION_1_0] = "1.0",
                                        [OFP_VERSION_1_3] = "1.3",
                                        [OFP_VERSION_1_4] = "1.4",
                                        [OFP_VERSION_1_5] = "1.5"};

    return version < ARRAY_SIZE(names) ? names[version] : NULL;
}
