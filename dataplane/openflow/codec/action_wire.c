#include "openflow/codec/action_wire.h"

#include "openflow/codec/oxm.h"

#define RANGE_OFFSET_SHIFT 6
#define RANGE_WIDTH_MASK (MAX_RANGE_BITS - 1) /* of the width less one */

static void set_member(void *member, unsigned size, uint64_t value)
{
    if (size == sizeof(uint8_t))
        *(uint8_t *)member = value;
    else if (size == sizeof(uint16_t))
        *(uint16_t *)member = value;
    else if (size == sizeof(uint32_t))
        *(uint32_t *)member = value;
    else
        *(uint64_t *)member = value;
}

static uint64_t get_member(const void *member, unsigned size)
{
    if (size == sizeof(uint8_t))
        return *(const uint8_t *)member;
    if (size == sizeof(uint16_t))
        return *(const uint16_t *)member;
    return size == sizeof(uint32_t) ? *(const uint32_t *)member : *(const uint64_t *)member;
}

enum openflow_error action_wire_read_field(struct reader *body, struct subfield *subfield)
{
    enum field_id id;
    bool has_mask;
    const enum openflow_error of_error = oxm_read_header(body, &id, &has_mask);

    if (of_error == REFUSED_MATCH_BAD_LENGTH)
        return REFUSED_ACTION_BAD_LENGTH;
    if (of_error || has_mask)
        return REFUSED_ACTION_BAD_SET_TYPE;
    subfield->field = id;
    return ACCEPTED;
}

void action_wire_require_field(struct action_writing *writing, enum field_id id)
{
    writing->is_incomplete |= !oxm_version_has(writing->writer->version, id);
}

void action_wire_write_field(struct action_writing *writing, struct subfield subfield)
{
    action_wire_require_field(writing, subfield.field);
    oxm_write_header_as(writing->writer, 0, subfield.field, false);
}

static enum openflow_error read_piece(struct reader *body, const struct piece *piece, void *member)
{
    struct subfield *subfield = member;
    uint64_t value;

    switch (piece->kind) {
    case PIECE_NUMBER:
        value = read_be(body, piece->wire_size);
        set_member(member, piece->size, value);
        return get_member(member, piece->size) == value ? ACCEPTED : REFUSED_ACTION_BAD_ARGUMENT;
    case PIECE_RANGE:
        value = read_u16(body);
        subfield->offset = value >> RANGE_OFFSET_SHIFT;
        subfield->n_bits = (value & RANGE_WIDTH_MASK) + 1;
        return ACCEPTED;
    case PIECE_FIELD:
        return action_wire_read_field(body, subfield);
    default:
        read_bytes(body, piece->wire_size);
        return ACCEPTED;
    }
}

enum openflow_error action_wire_read(struct reader *body, const struct piece *layout, struct action *action)
{
    for (const struct piece *piece = layout; piece->kind != PIECE_END; piece++)
        RETURN_IF_REFUSED(read_piece(body, piece, (uint8_t *)action + piece->offset));
    return body->overrun ? REFUSED_ACTION_BAD_LENGTH : ACCEPTED;
}

static void write_piece(struct action_writing *writing, const struct piece *piece, const void *member)
{
    const struct subfield *subfield = member;

    switch (piece->kind) {
    case PIECE_NUMBER:
        store_be(write_zeros(writing->writer, piece->wire_size), piece->wire_size,
                 get_member(member, piece->size));
        break;
    case PIECE_RANGE:
        write_u16(writing->writer, subfield->offset << RANGE_OFFSET_SHIFT | (subfield->n_bits - 1));
        break;
    case PIECE_FIELD:
        action_wire_write_field(writing, *subfield);
        break;
    default:
        write_zeros(writing->writer, piece->wire_size);
    }
}

void action_wire_write(struct action_writing *writing, const struct piece *layout,
                       const struct action *action)
{
    for (const struct piece *piece = layout; piece->kind != PIECE_END; piece++)
        write_piece(writing, piece, (const uint8_t *)action + piece->offset);
}

size_t action_wire_start(struct writer *writer, uint32_t experimenter, uint16_t subtype)
{
    const size_t start = write_tlv_start(writer, OFP_EXPERIMENTER);

    write_u32(writer, experimenter);
    write_u16(writer, subtype);
    return start;
}

void action_wire_end(struct writer *writer, size_t start)
{
    write_padding(writer, start);
    write_tlv_end(writer, start);
}

void action_wire_write_data(struct writer *writer, const struct action *action)
{
    for (const struct action *part = action + 1; part < action_next(action); part++)
        write_bytes(writer, part->value, part->argument);
}
