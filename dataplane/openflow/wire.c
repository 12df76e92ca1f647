#include "openflow/wire.h"

#include "runtime/clock.h"
#include "runtime/memory.h"
#include "tables/port_number.h"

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

void write_total(struct writer *writer, struct total total)
{
    write_u64(writer, total.packets);
    write_u64(writer, total.bytes);
}

void write_port(struct writer *writer, uint16_t port)
{
    write_u32(writer, port > PORT_MAX ? OFPP_RESERVED_BASE + port : port);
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

void write_header(struct writer *writer, enum ofp_type type, uint32_t xid)
{
    writer->size = 0;
    write_u8(writer, OFP_VERSION_1_3);
    write_u8(writer, type);
    write_u16(writer, 0);
    write_u32(writer, xid);
}
