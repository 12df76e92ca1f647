#include "openflow/codec/oxm.h"

#include <knit/port_number.h>

#include "openflow/codec/field_header.h"

#define EXPERIMENTER_ID_SIZE 4

bool oxm_version_has(uint8_t version, enum field_id id)
{
    /* Open vSwitch lacks these fields, so its tools would give up on a whole dump in NXM. */
    if (version == OFP_VERSION_1_0 && (id == FIELD_PBB_ISID || id == FIELD_IPV6_EXTHDR))
        return false;
    return version >= OFP_VERSION_1_4 || !(fields[id].flags & FIELD_SINCE_1_4);
}

/* `size` gets that of what follows. */
static enum openflow_error read_header(struct reader *reader, enum field_id *id, bool *has_mask, size_t *size)
{
    const uint16_t class = read_u16(reader);
    const uint8_t number_and_mask = read_u8(reader);
    const struct field_header *header = field_header_by_number(class, number_and_mask >> 1);

    *size = read_u8(reader);
    if (class == FIELD_CLASS_EXPERIMENTER) {
        if (*size < EXPERIMENTER_ID_SIZE)
            return REFUSED_MATCH_BAD_LENGTH;
        *size -= EXPERIMENTER_ID_SIZE;
        if (read_u32(reader) != ONF_EXPERIMENTER_ID)
            header = NULL;
    }
    if (reader->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    if (!header)
        return REFUSED_MATCH_BAD_FIELD;
    *id = header->field;
    *has_mask = number_and_mask & 1;
    return ACCEPTED;
}

enum openflow_error oxm_read_header(struct reader *reader, enum field_id *id, bool *has_mask)
{
    size_t size;

    return read_header(reader, id, has_mask, &size);
}

void oxm_write_header_as(struct writer *writer, uint8_t version, enum field_id id, bool has_mask)
{
    const struct field_header *header = field_header_for(id, version);
    const bool is_experimenters = header->class == FIELD_CLASS_EXPERIMENTER;

    write_u16(writer, header->class);
    write_u8(writer, header->number << 1 | has_mask);
    write_u8(writer, (oxm_size(id) << has_mask) + (is_experimenters ? EXPERIMENTER_ID_SIZE : 0));
    if (is_experimenters)
        write_u32(writer, ONF_EXPERIMENTER_ID);
}

void oxm_write_header(struct writer *writer, enum field_id id, bool has_mask)
{
    oxm_write_header_as(writer, writer->version, id, has_mask);
}

enum openflow_error oxm_read_unchecked(struct reader *reader, struct oxm *oxm)
{
    const uint8_t *payload;
    bool has_mask;
    size_t size;

    RETURN_IF_REFUSED(read_header(reader, &oxm->id, &has_mask, &size));
    payload = read_bytes(reader, size);
    if (!payload || size != oxm_size(oxm->id) << has_mask)
        return REFUSED_MATCH_BAD_LENGTH;
    oxm->value = payload + oxm_size(oxm->id) - fields[oxm->id].size;
    oxm->mask = has_mask ? oxm->value + oxm_size(oxm->id) : NULL;
    return ACCEPTED;
}

static bool has_valid_value(const struct oxm *oxm)
{
    const struct field *field = &fields[oxm->id];
    uint32_t wire;
    uint16_t port;

    if (oxm->id == FIELD_IN_PORT_16)
        return read_port(&(struct reader){oxm->value, field->size}, OFP_VERSION_1_0, &port);
    if (!(field->flags & FIELD_IS_PORT))
        return field_value_fits(field, oxm->value);
    wire = load_be32(oxm->value + field->size - sizeof wire);
    return wire_port_to_number(wire, &port) ||
           (oxm->id == FIELD_ACTSET_OUTPUT && wire == OFPP_RESERVED_BASE + PORT_UNSET);
}

enum openflow_error oxm_read(struct reader *reader, struct oxm *oxm)
{
    RETURN_IF_REFUSED(oxm_read_unchecked(reader, oxm));
    if (oxm->mask && !(fields[oxm->id].flags & FIELD_MASKABLE))
        return REFUSED_MATCH_BAD_MASK;
    if (!has_valid_value(oxm))
        return REFUSED_MATCH_BAD_VALUE;
    for (unsigned i = 0; oxm->mask && i < fields[oxm->id].size; i++) {
        if (oxm->value[i] & ~oxm->mask[i])
            return REFUSED_MATCH_BAD_WILDCARDS;
    }
    return ACCEPTED;
}

void oxm_write(struct writer *writer, struct oxm oxm)
{
    const struct field *field = &fields[oxm.id];

    oxm_write_header(writer, oxm.id, oxm.mask);
    if (field->flags & FIELD_IS_PORT)
        write_u32(writer, (uint32_t)subfield_number_of(oxm.id, oxm.value));
    else
        write_bytes(writer, oxm.value, field->size);
    if (oxm.mask)
        write_bytes(writer, oxm.mask, field->size);
}
