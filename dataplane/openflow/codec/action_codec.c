#include "openflow/codec/action_codec.h"

#include <knit/ethernet.h>

#include "openflow/codec/codec_1_0.h"
#include "openflow/codec/known_headers.h"
#include "openflow/codec/match_codec.h"
#include "openflow/codec/nicira_actions.h"

#define BUCKET_HEADER_SIZE 16

/* A loose action for a transport port may take three set-fields, or twice the room of the longest action. */
#define MAX_ACTIONS_TO_SPELL_OUT (MAX_ACTIONS / 2)

static enum openflow_error read_argument(struct reader *body, struct action *action)
{
    enum field_id field;
    uint16_t port;

    switch (action_infos[action->type].argument) {
    case ARGUMENT_TTL:
        action->argument = read_u8(body);
        break;
    case ARGUMENT_ETHERTYPE:
        action->argument = read_u16(body);
        break;
    case ARGUMENT_ID:
        action->argument = read_u32(body);
        break;
    case ARGUMENT_PORT:
        action->argument = wire_port_to_number(read_u32(body), &port) ? port : PORT_ANY;
        action->delivery.max_length = read_u16(body);
        break;
    case ARGUMENT_FIELD:
        RETURN_IF_REFUSED(match_read_assignment(body, &field, action->value));
        action->field = field;
        return body->left < OFP_ALIGNMENT ? ACCEPTED : REFUSED_ACTION_BAD_SET_LENGTH;
    default:
        break;
    }
    /* Only padding may be left. */
    return body->overrun || body->left >= OFP_ALIGNMENT ? REFUSED_ACTION_BAD_LENGTH : ACCEPTED;
}

static enum openflow_error read_action(struct reader *reader, struct action *action)
{
    struct reader body;
    uint16_t type;

    if (!read_aligned_tlv(reader, &type, &body))
        return REFUSED_ACTION_BAD_LENGTH;
    if (type == OFP_EXPERIMENTER)
        return nicira_actions_read(&body, action);
    if (type >= ACTION_STANDARD_TYPES || !action_infos[type].name)
        return REFUSED_ACTION_BAD_TYPE;
    memset(action, 0, sizeof *action);
    action->type = type;
    return read_argument(&body, action);
}

enum openflow_error actions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                 struct action_list *list)
{
    if (version == OFP_VERSION_1_0)
        return codec_1_0_read_actions(reader, store, list);
    *list = action_store_start_list(store);
    while (reader->left > 0) {
        struct action action;

        RETURN_IF_REFUSED(read_action(reader, &action));
        RETURN_IF_REFUSED(action_store_append(store, list, &action));
    }
    return ACCEPTED;
}

enum openflow_error actions_read_continuation(struct reader *reader, uint8_t version,
                                              struct action_store *store, struct action_list *list)
{
    return actions_read(reader, version, store, list);
}

static void write_action(struct writer *writer, const struct action *action)
{
    size_t start = write_tlv_start(writer, action->type);

    switch (action_infos[action->type].argument) {
    case ARGUMENT_TTL:
        write_u8(writer, action->argument);
        break;
    case ARGUMENT_ETHERTYPE:
        write_u16(writer, action->argument);
        break;
    case ARGUMENT_ID:
        write_u32(writer, action->argument);
        break;
    case ARGUMENT_PORT:
        write_port(writer, action->argument);
        write_u16(writer, action->delivery.max_length);
        break;
    case ARGUMENT_FIELD:
        match_write_assignment(writer, action->field, action->value);
        break;
    default:
        break;
    }
    write_padding(writer, start);
    write_tlv_end(writer, start);
}

/* Of the actions that are being written. */
struct context {
    struct known_headers known;
    bool has_match;     /* which must ensure the prerequisites of set-fields */
    bool has_room;      /* for three set-fields in place of one */
    bool is_incomplete; /* the version lacks a field, and no note has said so yet */
};

/* For the protocol that the packet is known to have, or else for all three. */
static void write_loose_port(struct writer *writer, struct action action, const struct context *context)
{
    const enum field_id first = field_as_tcp(action.field);

    for (action.field = first; action.field <= FIELD_SCTP_DST; action.field += 2) {
        if (field_is_allowed_by(&fields[action.field], &context->known.match)) {
            write_action(writer, &action);
            return;
        }
    }
    for (action.field = first; action.field <= (context->has_room ? FIELD_SCTP_DST : first);
         action.field += 2)
        write_action(writer, &action);
}

/* As standard actions, wherever those have the same effect and would be accepted. */
static void write_loose_field(struct writer *writer, const struct action *action,
                              const struct context *context)
{
    const struct known_headers *known = &context->known;
    const struct field *field = &fields[action->field];
    bool is_standard = !context->has_match || field_is_allowed_by(field, &known->match);

    if (field->layer == LAYER_TRANSPORT) {
        write_loose_port(writer, *action, context);
        return;
    }
    if (field->layer == LAYER_VLAN) {
        is_standard = known_headers_are_tagged(known) || known_headers_are_untagged(known);
        if (known_headers_are_untagged(known))
            write_action(writer, &(struct action){.type = ACTION_PUSH_VLAN, .argument = ETH_P_8021Q});
    }
    if (is_standard)
        write_action(writer, action);
    else
        nicira_actions_write_load(writer, action);
}

static void write_actions(struct writer *writer, struct action_list list, struct context *context)
{
    for (const struct action *action = list.items; action < list.items + list.count; action++) {
        if (action->type == ACTION_SET_FIELD && !oxm_version_has(writer->version, action->field))
            context->is_incomplete = true;
        else if (action->type == ACTION_SET_FIELD && action->is_loose)
            write_loose_field(writer, action, context);
        else if (!nicira_actions_write_controller(writer, action))
            write_action(writer, action);
        known_headers_follow(&context->known, action);
    }
    if (context->is_incomplete)
        nicira_actions_write_incomplete(writer);
    context->is_incomplete = false;
}

void actions_write(struct writer *writer, struct action_list list)
{
    if (writer->version == OFP_VERSION_1_0)
        codec_1_0_write_actions(writer, list);
    else
        write_actions(writer, list, &(struct context){.has_room = true});
}

void actions_write_set(struct writer *writer, struct action_list list)
{
    write_actions(
        writer, list,
        &(struct context){.known.is_set = true, .has_room = list.count <= MAX_ACTIONS_TO_SPELL_OUT});
}

static enum openflow_error read_instruction(uint16_t type, struct reader *body, uint8_t version,
                                            struct action_store *store, struct instructions *instructions)
{
    uint32_t first = read_u32(body); /* a meter's ID, a table's number and padding, or just padding */

    switch (type) {
    case OFPIT_GOTO_TABLE:
        instructions->effects |= EFFECT_GOTO;
        instructions->next_table = first >> 24;
        break;
    case OFPIT_WRITE_METADATA:
        instructions->effects |= EFFECT_METADATA;
        instructions->metadata = htobe64(read_u64(body));
        instructions->metadata_mask = htobe64(read_u64(body));
        break;
    case OFPIT_WRITE_ACTIONS:
        instructions->effects |= EFFECT_WRITE;
        return actions_read(body, version, store, &instructions->write);
    case OFPIT_APPLY_ACTIONS:
        return actions_read(body, version, store, &instructions->apply);
    case OFPIT_CLEAR_ACTIONS:
        instructions->effects |= EFFECT_CLEAR;
        break;
    default:
        instructions->effects |= EFFECT_METER;
        instructions->meter_id = first;
    }
    return reader_is_finished(body) ? ACCEPTED : REFUSED_INSTRUCTION_BAD_LENGTH;
}

enum openflow_error instructions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                      struct instructions *instructions)
{
    unsigned seen = 0;

    *instructions = (struct instructions){0};
    while (reader->left > 0) {
        struct reader body;
        uint16_t type;

        if (!read_aligned_tlv(reader, &type, &body))
            return REFUSED_INSTRUCTION_BAD_LENGTH;
        if (type == OFP_EXPERIMENTER)
            return REFUSED_INSTRUCTION_BAD_EXPERIMENTER;
        if (type < OFPIT_GOTO_TABLE || type > OFPIT_METER)
            return REFUSED_INSTRUCTION_UNKNOWN;
        if (seen & 1U << type)
            return REFUSED_INSTRUCTION_REPEATED;
        seen |= 1U << type;
        RETURN_IF_REFUSED(read_instruction(type, &body, version, store, instructions));
    }
    return instructions->apply.count + instructions->write.count > MAX_ACTIONS ? REFUSED_ACTION_TOO_MANY
                                                                               : ACCEPTED;
}

static void write_action_instruction(struct writer *writer, enum ofp_instruction_type type,
                                     struct action_list list, struct context *context)
{
    size_t start = write_tlv_start(writer, type);

    write_padding(writer, start);
    write_actions(writer, list, context);
    write_tlv_end(writer, start);
}

void instructions_write_for(struct writer *writer, const struct instructions *instructions,
                            const struct match *match)
{
    struct context context = {known_headers_of(match), .has_match = true,
                              .has_room = instructions->apply.count + instructions->write.count <=
                                          MAX_ACTIONS_TO_SPELL_OUT,
                              .is_incomplete = !match_fits_version(match, writer->version)};
    size_t start;

    if (instructions->effects & EFFECT_METER) {
        start = write_tlv_start(writer, OFPIT_METER);
        write_u32(writer, instructions->meter_id);
        write_tlv_end(writer, start);
    }
    if (instructions->apply.count > 0 || context.is_incomplete)
        write_action_instruction(writer, OFPIT_APPLY_ACTIONS, instructions->apply, &context);
    if (instructions->effects & EFFECT_CLEAR)
        write_action_instruction(writer, OFPIT_CLEAR_ACTIONS, (struct action_list){0}, &context);
    known_headers_enter_set(&context.known, instructions->write);
    if (instructions->effects & EFFECT_WRITE)
        write_action_instruction(writer, OFPIT_WRITE_ACTIONS, instructions->write, &context);
    if (instructions->effects & EFFECT_METADATA) {
        start = write_tlv_start(writer, OFPIT_WRITE_METADATA);
        write_padding(writer, start);
        write_u64(writer, be64toh(instructions->metadata));
        write_u64(writer, be64toh(instructions->metadata_mask));
        write_tlv_end(writer, start);
    }
    if (instructions->effects & EFFECT_GOTO) {
        start = write_tlv_start(writer, OFPIT_GOTO_TABLE);
        write_u8(writer, instructions->next_table);
        write_padding(writer, start);
        write_tlv_end(writer, start);
    }
}

enum openflow_error bucket_read(struct reader *reader, struct action_store *store, struct bucket_spec *bucket)
{
    uint16_t length = read_u16(reader);
    bool port_is_valid;
    struct reader actions;

    bucket->weight = read_u16(reader);
    port_is_valid = wire_port_to_number(read_u32(reader), &bucket->watch_port);
    bucket->watch_group = read_u32(reader);
    read_bytes(reader, 4);
    if (length < BUCKET_HEADER_SIZE || length % OFP_ALIGNMENT != 0)
        return REFUSED_GROUP_BAD_BUCKET;
    actions = read_part(reader, length - BUCKET_HEADER_SIZE);
    if (reader->overrun)
        return REFUSED_GROUP_BAD_BUCKET;
    return port_is_valid ? actions_read(&actions, OFP_VERSION_1_3, store, &bucket->actions)
                         : REFUSED_GROUP_BAD_WATCH;
}

void bucket_write(struct writer *writer, const struct bucket_spec *bucket)
{
    size_t start = writer->size;

    write_u16(writer, 0);
    write_u16(writer, bucket->weight);
    write_port(writer, bucket->watch_port);
    write_u32(writer, bucket->watch_group);
    write_zeros(writer, 4);
    actions_write_set(writer, bucket->actions);
    store_be16(writer->bytes + start, writer->size - start);
}
