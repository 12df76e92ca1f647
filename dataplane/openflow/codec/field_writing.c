#include "openflow/codec/field_writing.h"

#include <knit/ethernet.h>

#include "openflow/codec/actions_1_0.h"
#include "openflow/codec/field_actions.h"
#include "openflow/codec/nicira_subtypes.h"
#include "openflow/codec/oxm.h"

/* What a set-field or a set-bits does to its field's number. */
struct bits {
    enum field_id id;
    uint128_t number;
    uint128_t mask;
};

static struct bits whole(enum field_id id, uint128_t number)
{
    return (struct bits){id, number, subfield_mask(subfield_whole(id))};
}

static struct bits bits_of(const struct action *action)
{
    struct bits bits = {action->field};

    if (action->type == ACTION_SET_BITS)
        return (struct bits){bits.id, load_be128(action->value), load_be128(action[1].value)};
    bits = whole(bits.id, subfield_number_of(bits.id, action->value));
    if (action->is_loose && bits.id == FIELD_VLAN_VID)
        return (struct bits){FIELD_VLAN_TCI, bits.number | KEY_VLAN_PRESENT, LOOSE_VID_BITS};
    if (action->is_loose && bits.id == FIELD_VLAN_PCP)
        return (struct bits){FIELD_VLAN_TCI, bits.number << LOOSE_PCP_SHIFT | KEY_VLAN_PRESENT,
                             LOOSE_PCP_BITS};
    return bits;
}

static void write_number(struct writer *writer, enum field_id id, uint128_t number)
{
    uint8_t bytes[sizeof number];

    /* Some controllers leave the bit out, and ovs-ofctl cannot read that. */
    store_be128(bytes, id == FIELD_VLAN_VID ? number | KEY_VLAN_PRESENT : number);
    write_bytes(writer, bytes + sizeof bytes - oxm_size(id), oxm_size(id));
}

/* Ends the action with a header in that version, a value and perhaps a mask. */
static void end_with_entry(struct writer *writer, size_t start, uint8_t version, struct bits bits,
                           bool has_mask)
{
    oxm_write_header_as(writer, version, bits.id, has_mask);
    write_number(writer, bits.id, bits.number);
    if (has_mask)
        write_number(writer, bits.id, bits.mask);
    action_wire_end(writer, start);
}

static void write_set_field(struct writer *writer, struct bits bits, bool has_mask)
{
    end_with_entry(writer, write_tlv_start(writer, ACTION_SET_FIELD), writer->version, bits, has_mask);
}

static bool needs_mask(struct bits bits)
{
    return bits.mask != subfield_ones(8 * oxm_size(bits.id));
}

static void write_load2(struct writer *writer, struct bits bits)
{
    end_with_entry(writer, action_wire_start(writer, NX_EXPERIMENTER_ID, NXAST_REG_LOAD2), 0, bits,
                   bits.mask != whole(bits.id, 0).mask);
}

/* One for each run of bits in the mask. */
static void write_loads(struct action_writing *writing, struct bits bits)
{
    static const struct piece layout[] = {RANGE(move.destination), HEADER(move.destination), {0}};

    for (struct subfield run = {bits.id}; bits.mask; bits.mask &= ~subfield_mask(run)) {
        const size_t start = action_wire_start(writing->writer, NX_EXPERIMENTER_ID, NXAST_REG_LOAD);

        while (!(bits.mask >> run.offset & 1))
            run.offset++;
        for (run.n_bits = 1; run.n_bits < MAX_RANGE_BITS && bits.mask >> run.offset >> run.n_bits & 1;)
            run.n_bits++;
        action_wire_write(writing, layout, &(struct action){.move.destination = run});
        write_u64(writing->writer, (uint64_t)(bits.number >> run.offset & subfield_ones(run.n_bits)));
        action_wire_end(writing->writer, start);
    }
}

void field_writing_load(struct action_writing *writing, enum field_id id, uint128_t number, uint128_t mask)
{
    const struct bits bits = {id, number, mask};

    if (writing->writer->version >= OFP_VERSION_1_5)
        write_set_field(writing->writer, bits, needs_mask(bits));
    else if (mask)
        write_loads(writing, bits);
    else
        write_load2(writing->writer, bits);
}

/* For the protocol that the packet is known to have, or else for all three. */
static void write_loose_port(struct action_writing *writing, struct bits bits)
{
    const enum field_id first = field_as_tcp(bits.id);

    for (bits.id = first; bits.id <= FIELD_SCTP_DST; bits.id += 2) {
        if (field_is_allowed_by(&fields[bits.id], &writing->known.match)) {
            write_set_field(writing->writer, bits, false);
            return;
        }
    }
    for (bits.id = first; bits.id <= (writing->has_room ? FIELD_SCTP_DST : first); bits.id += 2)
        write_set_field(writing->writer, bits, false);
}

/* Whether a set-field would be accepted, and have the loose action's effect once the frame has a tag. */
static bool has_standard_form(const struct action_writing *writing, const struct field *field)
{
    const struct known_headers *known = &writing->known;

    if (field->layer == LAYER_VLAN)
        return known_headers_are_tagged(known) || known_headers_are_untagged(known);
    return !writing->has_match || field_is_allowed_by(field, &known->match);
}

static void write_loose(struct action_writing *writing, const struct action *action, struct bits bits)
{
    const struct field *field = &fields[action->field];
    const bool is_standard = has_standard_form(writing, field);
    struct writer *writer = writing->writer;

    if (field->layer == LAYER_TRANSPORT) {
        write_loose_port(writing, bits);
    } else if (!is_standard && writer->version >= OFP_VERSION_1_5) {
        write_set_field(writer, bits, true); /* with a mask, it reads back as a load */
    } else if (!is_standard || action->spelling == SPELT_AS_LOAD) {
        field_writing_load(writing, bits.id, bits.number, bits.mask);
    } else {
        if (field->layer == LAYER_VLAN && known_headers_are_untagged(&writing->known)) {
            const size_t start = write_tlv_start(writer, ACTION_PUSH_VLAN);

            write_u16(writer, ETH_P_8021Q);
            action_wire_end(writer, start);
        }
        write_set_field(writer, whole(action->field, subfield_number_of(action->field, action->value)),
                        false);
    }
}

static void write_setter(struct writer *writer, const struct field_setter *setter, uint64_t number)
{
    const size_t start = action_wire_start(writer, NX_EXPERIMENTER_ID, setter->subtype);

    write_zeros(writer, setter->padding);
    store_be(write_zeros(writer, setter->size), setter->size, number);
    action_wire_end(writer, start);
}

static void write_in_1_0(struct action_writing *writing, const struct action *action, struct bits bits)
{
    const struct field_setter *setter = field_actions_setter_of(action);

    if (setter)
        write_setter(writing->writer, setter, (uint64_t)bits.number);
    else if (action->spelling == SPELT_AS_LOAD || !actions_1_0_write_assignment(writing, action))
        field_writing_load(writing, bits.id, bits.number, bits.mask);
    /* An IPv6 address takes two loads. */
    writing->is_incomplete |= !writing->has_room && !action_is_extension(action) && bits.mask > UINT64_MAX;
}

void field_writing_set(struct action_writing *writing, const struct action *action)
{
    struct writer *writer = writing->writer;
    struct bits bits = bits_of(action);
    const bool is_load = action->type == ACTION_SET_BITS || action->spelling == SPELT_AS_LOAD;

    action_wire_require_field(writing, action->field);
    /* No set-field may name OpenFlow's own header of this field. */
    if (action->type == ACTION_SET_FIELD && bits.id == FIELD_IN_PORT &&
        (!is_load || writer->version >= OFP_VERSION_1_5))
        bits = whole(FIELD_IN_PORT_16, (uint16_t)bits.number);
    if (action->spelling == SPELT_AS_SUCCESSOR && !action->is_loose && !field_actions_setter_of(action) &&
        writer->version < OFP_VERSION_1_5)
        write_load2(writer, bits);
    else if (is_load && !action->is_loose)
        field_writing_load(writing, bits.id, bits.number, bits.mask);
    else if (writer->version == OFP_VERSION_1_0)
        write_in_1_0(writing, action, bits);
    else if (action->is_loose)
        write_loose(writing, action, bits);
    else
        write_set_field(writer, bits, false);
}

void field_writing_move(struct action_writing *writing, const struct action *action)
{
    struct writer *writer = writing->writer;
    const bool is_standard = writer->version >= OFP_VERSION_1_5;
    const bool is_onf = writer->version == OFP_VERSION_1_3 && action->spelling == SPELT_AS_ORIGINAL;
    const size_t start = is_standard ? write_tlv_start(writer, ACTION_COPY_FIELD)
                         : is_onf    ? action_wire_start(writer, ONF_EXPERIMENTER_ID, ONFTFP_ET_COPY_FIELD)
                                     : action_wire_start(writer, NX_EXPERIMENTER_ID, NXAST_REG_MOVE);
    const uint8_t version = is_standard || is_onf ? writer->version : 0;

    action_wire_require_field(writing, action->move.source.field);
    action_wire_require_field(writing, action->move.destination.field);
    write_zeros(writer, is_onf ? 2 : 0);
    write_u16(writer, action->move.source.n_bits);
    write_u16(writer, action->move.source.offset);
    write_u16(writer, action->move.destination.offset);
    write_zeros(writer, is_standard || is_onf ? 2 : 0);
    oxm_write_header_as(writer, version, action->move.source.field, false);
    oxm_write_header_as(writer, version, action->move.destination.field, false);
    action_wire_end(writer, start);
}
