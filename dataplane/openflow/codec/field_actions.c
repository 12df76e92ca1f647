#include "openflow/codec/field_actions.h"

#include <knit/util.h>

#include "openflow/codec/nicira_subtypes.h"
#include "openflow/codec/oxm.h"

static const struct field_setter setters[] = {
    {NXAST_SET_TUNNEL, FIELD_TUNNEL_ID, SPELT_AS_ORIGINAL, 2, 4},
    {NXAST_SET_TUNNEL64, FIELD_TUNNEL_ID, SPELT_AS_SUCCESSOR, 6, 8},
    {NXAST_SET_MPLS_LABEL, FIELD_MPLS_LABEL, SPELT_AS_ORIGINAL, 2, 4},
    {NXAST_SET_MPLS_TC, FIELD_MPLS_TC, SPELT_AS_ORIGINAL, 0, 1},
};

const struct field_setter *field_actions_setter_of(const struct action *action)
{
    if (action->type != ACTION_SET_FIELD)
        return NULL;
    for (const struct field_setter *setter = setters; setter < setters + ARRAY_SIZE(setters); setter++) {
        if (setter->field == action->field && setter->spelling == action->spelling &&
            !(subfield_number_of(action->field, action->value) >> 8 * setter->size))
            return setter;
    }
    return NULL;
}

static enum openflow_error append_bits(struct action_reading *reading, enum field_id id, uint128_t number,
                                       uint128_t mask, enum action_spelling spelling)
{
    return action_store_append_bits(reading->store, reading->list, id, number, mask, spelling);
}

static enum openflow_error read_setter(const struct field_setter *setter, struct reader *body,
                                       struct action_reading *reading)
{
    uint64_t number;

    read_bytes(body, setter->padding);
    number = read_be(body, setter->size);
    RETURN_IF_REFUSED(action_wire_finish(body));
    return append_bits(reading, setter->field, number, subfield_mask(subfield_whole(setter->field)),
                       setter->spelling);
}

static enum openflow_error read_load(struct reader *body, struct action_reading *reading)
{
    static const struct piece layout[] = {RANGE(move.destination), HEADER(move.destination), {0}};
    struct action load = {0};
    const struct subfield *bits = &load.move.destination;
    uint128_t number;

    RETURN_IF_REFUSED(action_wire_read(body, layout, &load));
    number = read_u64(body);
    RETURN_IF_REFUSED(action_wire_finish(body));
    if (!subfield_is_valid(*bits))
        return REFUSED_ACTION_BAD_SET_LENGTH;
    if (number >> bits->n_bits)
        return REFUSED_ACTION_BAD_ARGUMENT;
    return append_bits(reading, bits->field, number << bits->offset, subfield_mask(*bits), SPELT_AS_LOAD);
}

/* `plain` is the value or mask of an entry that has been read. */
static uint128_t number_in(enum field_id id, const uint8_t *plain)
{
    const unsigned size = oxm_size(id);
    const uint8_t *wire = plain + fields[id].size - size;
    const uint128_t number = size == sizeof number ? load_be128(wire) : load_be(wire, size);

    return id == FIELD_VLAN_VID ? number & ~(uint128_t)KEY_VLAN_PRESENT : number;
}

/* The action ends with the entry. */
static enum openflow_error read_entry(struct reader *body, struct oxm *oxm)
{
    const enum openflow_error of_error = oxm_read_unchecked(body, oxm);

    if (of_error == REFUSED_MATCH_BAD_FIELD)
        return REFUSED_ACTION_BAD_SET_TYPE;
    return of_error || body->left >= OFP_ALIGNMENT ? REFUSED_ACTION_BAD_SET_LENGTH : ACCEPTED;
}

static enum openflow_error append_entry(struct action_reading *reading, struct oxm oxm,
                                        enum action_spelling spelling)
{
    const uint128_t all = subfield_mask(subfield_whole(oxm.id));

    return append_bits(reading, oxm.id, number_in(oxm.id, oxm.value),
                       oxm.mask ? number_in(oxm.id, oxm.mask) & all : all, spelling);
}

enum openflow_error field_actions_read_set_field(struct reader *body, struct action_reading *reading)
{
    struct action action = {ACTION_SET_FIELD};
    struct oxm oxm;

    RETURN_IF_REFUSED(read_entry(body, &oxm));
    if (oxm.mask)
        return reading->version >= OFP_VERSION_1_5 ? append_entry(reading, oxm, SPELT_AS_LOAD)
                                                   : REFUSED_ACTION_BAD_SET_ARGUMENT;
    /* OpenFlow 1.3.5, 7.2.5. Only NXM's header of the field may be set. */
    if (oxm.id == FIELD_IN_PORT)
        return REFUSED_ACTION_BAD_SET_TYPE;
    if (!field_value_fits(&fields[oxm.id], oxm.value))
        return REFUSED_ACTION_BAD_SET_ARGUMENT;
    action.field = oxm.id;
    field_place(&fields[oxm.id], oxm.value, action.value);
    return action_store_append(reading->store, reading->list, &action);
}

static enum openflow_error read_move(struct reader *body, struct action_reading *reading, bool is_copy_field)
{
    struct action action = {ACTION_COPY_FIELD, .spelling = is_copy_field ? SPELT_AS_ORIGINAL : SPELT_USUALLY};

    action.move.source.n_bits = action.move.destination.n_bits = read_u16(body);
    action.move.source.offset = read_u16(body);
    action.move.destination.offset = read_u16(body);
    read_bytes(body, is_copy_field ? 2 : 0);
    RETURN_IF_REFUSED(action_wire_read_field(body, &action.move.source));
    RETURN_IF_REFUSED(action_wire_read_field(body, &action.move.destination));
    RETURN_IF_REFUSED(action_wire_finish(body));
    return action_store_append(reading->store, reading->list, &action);
}

enum openflow_error field_actions_read_copy_field(struct reader *body, struct action_reading *reading)
{
    return read_move(body, reading, true);
}

static enum openflow_error read_write_metadata(struct reader *body, struct action_reading *reading)
{
    uint64_t number;
    uint64_t mask;

    read_bytes(body, 6);
    number = read_u64(body);
    mask = read_u64(body);
    RETURN_IF_REFUSED(action_wire_finish(body));
    if (!reading->instructions)
        return append_bits(reading, FIELD_METADATA, number & mask, mask, SPELT_AS_LOAD);
    reading->instructions->effects |= EFFECT_METADATA;
    reading->instructions->metadata = htobe64(number);
    reading->instructions->metadata_mask = htobe64(mask);
    return ACCEPTED;
}

enum openflow_error field_actions_read_nicira(uint16_t subtype, struct reader *body,
                                              struct action_reading *reading)
{
    struct oxm oxm;

    switch (subtype) {
    case NXAST_REG_LOAD:
        return read_load(body, reading);
    case NXAST_REG_LOAD2:
        RETURN_IF_REFUSED(read_entry(body, &oxm));
        return append_entry(reading, oxm, SPELT_AS_SUCCESSOR);
    case NXAST_REG_MOVE:
        return read_move(body, reading, false);
    case NXAST_WRITE_METADATA:
        return read_write_metadata(body, reading);
    default:
        break;
    }
    for (const struct field_setter *setter = setters; setter < setters + ARRAY_SIZE(setters); setter++) {
        if (setter->subtype == subtype)
            return read_setter(setter, body, reading);
    }
    return REFUSED_ACTION_BAD_EXPERIMENTER_TYPE;
}
