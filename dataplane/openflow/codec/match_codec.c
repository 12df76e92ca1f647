#include "openflow/codec/match_codec.h"

#include <knit/util.h>

#define MATCH_HEADER_SIZE 4
#define UNASSIGNED_NUMBER 40 /* later fields have an ID one below their number */

struct oxm {
    enum field_id id;
    const uint8_t *value; /* plain, and as long as the field is in the key */
    const uint8_t *mask;  /* NULL if it has none */
};

static unsigned wire_size(const struct field *field)
{
    return field->flags & FIELD_IS_PORT ? sizeof(uint32_t) : field->size;
}

bool match_fits_version(const struct match *match, uint8_t version)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
        if (!match_version_has(version, id) && field_get_from_match(&fields[id], match, value, mask))
            return false;
    }
    return true;
}

unsigned match_field_number(enum field_id id)
{
    return id + (id >= UNASSIGNED_NUMBER);
}

bool match_field_of(uint16_t class, uint8_t number_and_mask, enum field_id *id)
{
    unsigned number = number_and_mask >> 1;

    *id = number - (number > UNASSIGNED_NUMBER);
    return class == OFPXMC_OPENFLOW_BASIC && number != UNASSIGNED_NUMBER && *id < FIELD_STANDARD_COUNT;
}

static enum openflow_error read_oxm(struct reader *reader, struct oxm *oxm)
{
    uint16_t class = read_u16(reader);
    uint8_t id_and_mask = read_u8(reader);
    uint8_t length = read_u8(reader);
    const uint8_t *payload = read_bytes(reader, length);
    bool has_mask = id_and_mask & 1;
    const struct field *field;
    uint16_t port;

    if (reader->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    if (!match_field_of(class, id_and_mask, &oxm->id))
        return REFUSED_MATCH_BAD_FIELD;
    field = &fields[oxm->id];
    if (length != wire_size(field) << has_mask)
        return REFUSED_MATCH_BAD_LENGTH;
    if (has_mask && !(field->flags & FIELD_MASKABLE))
        return REFUSED_MATCH_BAD_MASK;
    oxm->value = payload + wire_size(field) - field->size; /* a port's number is the low half */
    oxm->mask = has_mask ? payload + field->size : NULL;
    if (field->flags & FIELD_IS_PORT ? !wire_port_to_number(load_be32(payload), &port)
                                     : !field_value_fits(field, oxm->value))
        return REFUSED_MATCH_BAD_VALUE;
    for (unsigned i = 0; has_mask && i < field->size; i++) {
        if (oxm->value[i] & ~oxm->mask[i])
            return REFUSED_MATCH_BAD_WILDCARDS;
    }
    return ACCEPTED;
}

_Static_assert(FIELD_STANDARD_COUNT <= 64, "`present` has a bit for each field");

/* Afterwards, so that the order of the fields does not matter. */
static enum openflow_error check_prerequisites(const struct match *match, uint64_t present,
                                               const uint8_t *physical_port)
{
    for (; present; present &= present - 1) {
        if (!field_is_allowed_by(&fields[__builtin_ctzll(present)], match))
            return REFUSED_MATCH_BAD_PREREQUISITE;
    }
    if (!physical_port)
        return ACCEPTED;
    if (!match->mask.in_port)
        return REFUSED_MATCH_BAD_PREREQUISITE;
    return load_be16(physical_port) == be16toh(match->value.in_port) ? ACCEPTED : REFUSED_MATCH_BAD_VALUE;
}

enum openflow_error match_read(struct reader *reader, struct match *match)
{
    uint16_t type = read_u16(reader);
    uint16_t length = read_u16(reader);
    const uint8_t *physical_port = NULL;
    uint64_t present = 0;
    struct reader oxms;

    if (reader->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (type != OFPMT_OXM)
        return REFUSED_MATCH_BAD_TYPE;
    if (length < MATCH_HEADER_SIZE)
        return REFUSED_MATCH_BAD_LENGTH;
    oxms = read_part(reader, length - MATCH_HEADER_SIZE);
    read_bytes(reader, roundup(length, OFP_ALIGNMENT) - length);
    if (reader->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    *match = (struct match){0};
    while (oxms.left > 0) {
        struct oxm oxm;

        RETURN_IF_REFUSED(read_oxm(&oxms, &oxm));
        if (present & UINT64_C(1) << oxm.id)
            return REFUSED_MATCH_DUPLICATE_FIELD;
        present |= UINT64_C(1) << oxm.id;
        if (oxm.id == FIELD_IN_PHY_PORT)
            physical_port = oxm.value;
        else
            field_add_to_match(&fields[oxm.id], match, oxm.value, oxm.mask);
    }
    return check_prerequisites(match, present, physical_port);
}

void match_write_field_header(struct writer *writer, enum field_id id, bool has_mask)
{
    write_u16(writer, OFPXMC_OPENFLOW_BASIC);
    write_u8(writer, match_field_number(id) << 1 | has_mask);
    write_u8(writer, wire_size(&fields[id]) << has_mask);
}

static void write_oxm(struct writer *writer, struct oxm oxm)
{
    const struct field *field = &fields[oxm.id];

    match_write_field_header(writer, oxm.id, oxm.mask);
    if (field->flags & FIELD_IS_PORT)
        write_port(writer, load_be16(oxm.value));
    else
        write_bytes(writer, oxm.value, field->size);
    if (oxm.mask)
        write_bytes(writer, oxm.mask, field->size);
}

/* Fields go out in the order of their numbers, which puts each after its prerequisites. */
void match_write(struct writer *writer, const struct match *match)
{
    size_t start = write_tlv_start(writer, OFPMT_OXM);
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
        if (id != FIELD_IN_PHY_PORT && match_version_has(writer->version, id) &&
            field_get_from_match(&fields[id], match, value, mask))
            write_oxm(writer, (struct oxm){id, value, field_mask_is_full(&fields[id], mask) ? NULL : mask});
    }
    write_tlv_end(writer, start);
}

enum openflow_error match_read_assignment(struct reader *reader, enum field_id *id, uint8_t *placed)
{
    struct oxm oxm;
    enum openflow_error of_error = read_oxm(reader, &oxm);

    if (of_error == REFUSED_MATCH_BAD_FIELD)
        return REFUSED_ACTION_BAD_SET_TYPE;
    if (of_error == REFUSED_MATCH_BAD_LENGTH)
        return REFUSED_ACTION_BAD_SET_LENGTH;
    if (of_error || oxm.mask)
        return REFUSED_ACTION_BAD_SET_ARGUMENT;
    *id = oxm.id;
    field_place(&fields[oxm.id], oxm.value, placed);
    return ACCEPTED;
}

void match_write_assignment(struct writer *writer, enum field_id id, const uint8_t *placed)
{
    uint8_t plain[FIELD_MAX_SIZE];

    field_unplace(&fields[id], placed, plain);
    if (id == FIELD_VLAN_VID) /* some controllers leave the bit out, and ovs-ofctl cannot read that */
        store_be16(plain, load_be16(plain) | KEY_VLAN_PRESENT);
    write_oxm(writer, (struct oxm){id, plain, NULL});
}
