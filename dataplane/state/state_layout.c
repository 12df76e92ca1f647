#include "state/state_layout.h"

#include <string.h>

#include "openflow/codec/field_header.h"
#include "tables/flow_entry.h"
#include "tables/group.h"

#define OTHER_CLASS 127 /* in place of a field's number: its class, its number and its size follow */

_Static_assert(EFFECT_CLEAR == 1 && EFFECT_WRITE == 2 && EFFECT_METADATA == 4 && EFFECT_GOTO == 8 &&
                   EFFECT_METER == 16 && SELECTION_HASH == 1 && SELECTION_DP_HASH == 2,
               "these numbers are stored");
_Static_assert(FLOW_FLAGS <= UINT8_MAX && FIELD_MAX_SIZE <= UINT8_MAX, "each is stored in one byte");

/* clang-format off */
const struct state_member state_layout_flow_key[] = {
    STATE_MEMBER(NUMBER, 1, struct flow_spec, table),
    STATE_MEMBER(NUMBER, 2, struct flow_spec, priority),
    {0},
};

const struct state_member state_layout_flow_settings[] = {
    STATE_MEMBER(NUMBER, 8, struct flow_spec, cookie),
    STATE_MEMBER(NUMBER, 1, struct flow_spec, flags),
    STATE_MEMBER(NUMBER, 2, struct flow_spec, importance),
    STATE_MEMBER(NUMBER, 2, struct flow_spec, idle_timeout),
    STATE_MEMBER(NUMBER, 2, struct flow_spec, hard_timeout),
    {0},
};

const struct state_member state_layout_instructions[] = {
    STATE_MEMBER(NUMBER, 1, struct instructions, effects),
    STATE_MEMBER_IF(EFFECT_METER,    NUMBER, 4, struct instructions, meter_id),
    STATE_MEMBER_IF(EFFECT_METADATA, BYTES,  8, struct instructions, metadata),
    STATE_MEMBER_IF(EFFECT_METADATA, BYTES,  8, struct instructions, metadata_mask),
    STATE_MEMBER_IF(EFFECT_GOTO,     NUMBER, 1, struct instructions, next_table),
    {0},
};

const struct state_member state_layout_group[] = {
    STATE_MEMBER(NUMBER, 4, struct group_spec, id),
    STATE_MEMBER(NUMBER, 1, struct group_spec, type),
    STATE_MEMBER(NUMBER, 2, struct group_spec, n_buckets),
    {0},
};

const struct state_member state_layout_selection[] = {
    STATE_MEMBER(NUMBER, 1, struct group_selection, method),
    STATE_MEMBER(NUMBER, 8, struct group_selection, parameter),
    STATE_MEMBER(NUMBER, 2, struct group_selection, n_fields),
    {0},
};

const struct state_member state_layout_bucket[] = {
    STATE_MEMBER(NUMBER, 2, struct bucket_spec, weight),
    STATE_MEMBER(NUMBER, 2, struct bucket_spec, watch_port),
    STATE_MEMBER(NUMBER, 4, struct bucket_spec, watch_group),
    {0},
};

const struct state_member state_layout_meter[] = {
    STATE_MEMBER(NUMBER, 4, struct meter_spec, id),
    STATE_MEMBER(NUMBER, 2, struct meter_spec, flags),
    STATE_MEMBER(NUMBER, 1, struct meter_spec, n_bands),
    {0},
};

const struct state_member state_layout_band[] = {
    STATE_MEMBER(NUMBER, 2, struct band_spec, type),
    STATE_MEMBER(NUMBER, 4, struct band_spec, rate),
    STATE_MEMBER(NUMBER, 4, struct band_spec, burst),
    STATE_MEMBER(NUMBER, 1, struct band_spec, precedence_step),
    {0},
};
/* clang-format on */

/* Where an integer of `size` bytes lies within a uint64_t of the same value. */
static void *low_bytes(uint64_t *number, size_t size)
{
    return (uint8_t *)number + (BYTE_ORDER == BIG_ENDIAN ? sizeof *number - size : 0);
}

static uint64_t get_number(const struct state_member *member, const void *object)
{
    uint64_t number = 0;

    memcpy(low_bytes(&number, member->size), (const uint8_t *)object + member->offset, member->size);
    return number;
}

static void set_number(const struct state_member *member, void *object, uint64_t number)
{
    memcpy((uint8_t *)object + member->offset, low_bytes(&number, member->size), member->size);
}

static bool is_stored(const struct state_member *member, const struct state_member *layout,
                      const void *object)
{
    return !member->condition || get_number(layout, object) & member->condition;
}

static void write_header_of(struct writer *writer, enum field_id id, bool has_mask)
{
    const struct field_header *header = field_header_for(id, OFP_VERSION_1_5);

    write_u8(writer, (header->class == FIELD_CLASS_BASIC ? header->number : OTHER_CLASS) << 1 | has_mask);
    if (header->class == FIELD_CLASS_BASIC)
        return;
    write_u16(writer, header->class);
    write_u8(writer, header->number);
    write_u8(writer, fields[id].size);
}

static enum openflow_error read_header_of(struct reader *reader, enum field_id *id, bool *has_mask)
{
    const uint8_t first = read_u8(reader);
    const bool is_basic = first >> 1 != OTHER_CLASS;
    const uint16_t class = is_basic ? FIELD_CLASS_BASIC : read_u16(reader);
    const struct field_header *header =
        field_header_by_number(class, is_basic ? first >> 1 : read_u8(reader));

    if (!header || class == FIELD_CLASS_EXPERIMENTER)
        return REFUSED_MATCH_BAD_FIELD;
    *id = header->field;
    *has_mask = first & 1;
    return is_basic || read_u8(reader) == fields[*id].size ? ACCEPTED : REFUSED_MATCH_BAD_LENGTH;
}

void state_layout_write_field(struct writer *writer, enum field_id id, const uint8_t *value,
                              const uint8_t *mask)
{
    write_header_of(writer, id, mask);
    write_bytes(writer, value, fields[id].size);
    if (mask)
        write_bytes(writer, mask, fields[id].size);
}

enum openflow_error state_layout_read_field(struct reader *reader, enum field_id *id, const uint8_t **value,
                                            const uint8_t **mask)
{
    bool has_mask;

    RETURN_IF_REFUSED(read_header_of(reader, id, &has_mask));
    *value = read_bytes(reader, fields[*id].size);
    if (mask)
        *mask = has_mask ? read_bytes(reader, fields[*id].size) : NULL;
    else if (has_mask)
        return REFUSED_MATCH_BAD_MASK;
    if (reader->overrun || !*value)
        return REFUSED_MATCH_BAD_LENGTH;
    return field_value_fits(&fields[*id], *value) ? ACCEPTED : REFUSED_MATCH_BAD_VALUE;
}

static enum openflow_error read_field_id(struct reader *reader, enum field_id *id)
{
    bool has_mask;

    RETURN_IF_REFUSED(read_header_of(reader, id, &has_mask));
    return has_mask ? REFUSED_MATCH_BAD_MASK : ACCEPTED;
}

static void write_subfield(struct writer *writer, const struct subfield *subfield)
{
    write_u16(writer, subfield->n_bits);
    if (subfield->n_bits == 0)
        return;
    write_u16(writer, subfield->offset);
    write_header_of(writer, subfield->field, false);
}

static enum openflow_error read_subfield(struct reader *reader, struct subfield *subfield)
{
    enum field_id id;

    subfield->n_bits = read_u16(reader);
    if (subfield->n_bits == 0)
        return ACCEPTED;
    subfield->offset = read_u16(reader);
    RETURN_IF_REFUSED(read_field_id(reader, &id));
    subfield->field = id;
    return subfield_is_valid(*subfield) ? ACCEPTED : REFUSED_ACTION_BAD_SET_LENGTH;
}

static void write_wide(struct writer *writer, const uint8_t *bytes, size_t size)
{
    for (; size > 0 && *bytes == 0; size--)
        bytes++;
    write_u8(writer, size);
    write_bytes(writer, bytes, size);
}

/* Into the end of the member. */
static enum openflow_error read_into(struct reader *reader, size_t size, uint8_t *member, size_t member_size)
{
    const uint8_t *bytes = read_bytes(reader, size);

    if (!bytes || size > member_size)
        return REFUSED_REQUEST_BAD_LENGTH;
    memcpy(member + member_size - size, bytes, size);
    return ACCEPTED;
}

void state_layout_write(struct writer *writer, const struct state_member *layout, const void *object)
{
    for (const struct state_member *member = layout; member->form; member++) {
        const void *at = (const uint8_t *)object + member->offset;

        if (!is_stored(member, layout, object))
            continue;
        if (member->form == STATE_FORM_BYTES)
            write_bytes(writer, at, member->size);
        else if (member->form == STATE_FORM_WIDE)
            write_wide(writer, at, member->size);
        else if (member->form == STATE_FORM_FIELD)
            write_header_of(writer, get_number(member, object), false);
        else if (member->form == STATE_FORM_SUBFIELD)
            write_subfield(writer, at);
        else
            store_be(write_zeros(writer, member->stored_size), member->stored_size,
                     get_number(member, object));
    }
}

static enum openflow_error read_member(struct reader *reader, const struct state_member *member, void *object)
{
    void *at = (uint8_t *)object + member->offset;
    enum field_id id;
    uint16_t port;

    switch (member->form) {
    case STATE_FORM_BYTES:
        return read_into(reader, member->size, at, member->size);
    case STATE_FORM_WIDE:
        return read_into(reader, read_u8(reader), at, member->size);
    case STATE_FORM_SUBFIELD:
        return read_subfield(reader, at);
    case STATE_FORM_FIELD:
        RETURN_IF_REFUSED(read_field_id(reader, &id));
        set_number(member, object, id);
        return ACCEPTED;
    case STATE_FORM_PORT:
        if (!read_port(reader, OFP_VERSION_1_0, &port))
            return REFUSED_ACTION_BAD_PORT;
        set_number(member, object, port);
        return ACCEPTED;
    case STATE_FORM_FLAG:
        set_number(member, object, read_u8(reader) != 0);
        return ACCEPTED;
    default:
        set_number(member, object, read_be(reader, member->stored_size));
        return ACCEPTED;
    }
}

enum openflow_error state_layout_read(struct reader *reader, const struct state_member *layout, void *object)
{
    for (const struct state_member *member = layout; member->form; member++) {
        if (is_stored(member, layout, object))
            RETURN_IF_REFUSED(read_member(reader, member, object));
    }
    return ACCEPTED;
}
