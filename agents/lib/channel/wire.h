/* Writing OpenFlow messages, and the small forms that many of them share. */
#pragma once

#include <knit/openflow.h>
#include <knit/reader.h>

#include "lib/channel/openflow_error.h"

/* All zeros is an empty one. Release with free(bytes). */
struct writer {
    uint8_t *bytes;
    size_t size;
    size_t room;
    uint8_t version; /* of the message in it */
};

/* Appends zeros and returns them. They stay in place until the next write. */
uint8_t *write_zeros(struct writer *writer, size_t size);

void write_bytes(struct writer *writer, const void *bytes, size_t size);
void write_u8(struct writer *writer, uint8_t value);
void write_u16(struct writer *writer, uint16_t value);
void write_u32(struct writer *writer, uint32_t value);
void write_u64(struct writer *writer, uint64_t value);

/* Into a field of `size` bytes, cut short if need be so that it ends with a zero. */
void write_text(struct writer *writer, const char *text, size_t size);

/* Seconds and nanoseconds since that time. */
void write_duration(struct writer *writer, uint64_t since_ns);

/* As wide as the version has it. */
void write_port(struct writer *writer, uint16_t port);

/* False for a number that no port of this switch can have. */
bool wire_port_to_number(uint32_t wire, uint16_t *port);
bool read_port(struct reader *reader, uint8_t version, uint16_t *port);

/* Starts a structure with a 16-bit type and length, and returns where. */
size_t write_tlv_start(struct writer *writer, uint16_t type);

/* Sets the length to what has been written, and then pads. */
void write_tlv_end(struct writer *writer, size_t start);

/* Pads what has been written since `start` to a multiple of eight bytes. */
void write_padding(struct writer *writer, size_t start);

/* Reads a structure whose length counts its header and is a multiple of eight. False if it is not so. */
bool read_aligned_tlv(struct reader *reader, uint16_t *type, struct reader *body);

/* Reads a property, whose length leaves out its padding. An experimenter's is refused. */
enum openflow_error read_property(struct reader *reader, uint16_t *type, struct reader *body);

/* For a message that may end with properties, none of which the switch knows. */
enum openflow_error read_no_properties(struct reader *reader);

/* Empties the writer and starts a message. Its length is set when it is sent. */
void write_header(struct writer *writer, uint8_t version, enum ofp_type type, uint32_t xid);
void write_experimenter_header(struct writer *writer, uint8_t version, uint32_t experimenter,
                               uint32_t subtype, uint32_t xid);

/* The type of a received message, as later versions number it. False if its version has no such type. */
bool wire_type_of(const uint8_t *message, enum ofp_type *type);

/* Whether the bytes start an experimenter's message or multipart request. */
bool wire_is_extension(const uint8_t *message, size_t size);

const char *wire_version_name(uint8_t version);
