#include "openflow/codec/action_codec.h"

#include <stdlib.h>

#include "openflow/codec/action_lists.h"
#include "openflow/codec/field_writing.h"
#include "openflow/codec/match_codec.h"
#include "openflow/codec/nicira_actions.h"

/* A loose action for a transport port may take three set-fields, and an IPv6 address two loads. Either is
 * twice the room of any other standard action. */
#define MAX_ACTIONS_TO_SPELL_OUT (MAX_ACTIONS / 2)

/* Leaves room for the headers of any message that shows a flow, and for the largest match. */
#define MAX_INSTRUCTIONS_SIZE (OFP_MAX_MESSAGE_SIZE - 1024)

/* An action and its part take the most room as 64 loads of single bits. */
#define MAX_SIZE_OF_ACTION (64 * 24 / 2)

static enum openflow_error read_list(struct reader *reader, struct action_reading reading)
{
    *reading.list = action_store_start_list(reading.store);
    return action_lists_read(reader, reading);
}

enum openflow_error actions_read(struct reader *reader, uint8_t version, struct action_store *store,
                                 struct action_list *list)
{
    return read_list(reader, (struct action_reading){version, store, list});
}

static void write_actions(struct action_writing *writing, struct action_list list)
{
    action_lists_write(writing, list);
    if (writing->is_incomplete)
        nicira_actions_write_incomplete(writing->writer);
    writing->is_incomplete = false;
}

void actions_write(struct writer *writer, struct action_list list)
{
    write_actions(&(struct action_writing){writer, .has_room = list.count <= MAX_ACTIONS_TO_SPELL_OUT}, list);
}

void actions_write_set(struct writer *writer, struct action_list list)
{
    write_actions(&(struct action_writing){writer, .known.is_set = true,
                                           .has_room = list.count <= MAX_ACTIONS_TO_SPELL_OUT},
                  list);
}

/* In OpenFlow 1.5, a first action stands for the meter instruction. */
static void take_meter(struct instructions *instructions)
{
    struct action_list *apply = &instructions->apply;

    if (apply->count > 0 && apply->items->type == ACTION_METER) {
        instructions->effects |= EFFECT_METER;
        instructions->meter_id = apply->items->argument;
        apply->items++;
        apply->count--;
    }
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
    if (version == OFP_VERSION_1_0)
        RETURN_IF_REFUSED(
            read_list(reader, (struct action_reading){version, store, &instructions->apply, instructions}));
    while (reader->left > 0) {
        struct reader body;
        uint16_t type;

        if (!read_aligned_tlv(reader, &type, &body))
            return REFUSED_INSTRUCTION_BAD_LENGTH;
        if (type == OFP_EXPERIMENTER)
            return REFUSED_INSTRUCTION_BAD_EXPERIMENTER;
        if (type < OFPIT_GOTO_TABLE || type > instructions_last_type(version))
            return REFUSED_INSTRUCTION_UNKNOWN;
        if (seen & 1U << type)
            return REFUSED_INSTRUCTION_REPEATED;
        seen |= 1U << type;
        RETURN_IF_REFUSED(read_instruction(type, &body, version, store, instructions));
    }
    RETURN_IF_REFUSED(instructions_check_size(instructions));
    take_meter(instructions);
    return ACCEPTED;
}

static void write_metadata_values(struct writer *writer, size_t start,
                                  const struct instructions *instructions)
{
    write_padding(writer, start);
    write_u64(writer, be64toh(instructions->metadata));
    write_u64(writer, be64toh(instructions->metadata_mask));
    write_tlv_end(writer, start);
}

/* As one list of actions, which cannot meter a packet or carry a set on to another table. */
static void write_in_1_0(struct action_writing *writing, const struct instructions *instructions)
{
    static struct action room[MAX_ACTIONS];
    const struct action_list set = action_list_as_set(instructions->write, room);
    const uint64_t mask = be64toh(instructions->metadata_mask);
    const bool goes_on = instructions->effects & EFFECT_GOTO;
    struct action jump = {ACTION_RESUBMIT, .argument = PORT_IN_PORT};
    bool ends_with_metadata;

    writing->is_incomplete |=
        instructions->effects & (EFFECT_METER | EFFECT_CLEAR) || (goes_on && set.count > 0);
    action_lists_write(writing, instructions->apply);
    /* Open vSwitch's tools allow no action after NXAST_WRITE_METADATA. */
    ends_with_metadata =
        instructions->effects & EFFECT_METADATA && !goes_on && set.count == 0 && !writing->is_incomplete;
    if (ends_with_metadata)
        write_metadata_values(writing->writer,
                              action_wire_start(writing->writer, NX_EXPERIMENTER_ID, NXAST_WRITE_METADATA),
                              instructions);
    else if (mask)
        field_writing_load(writing, FIELD_METADATA, be64toh(instructions->metadata) & mask, mask);
    action_lists_write(writing, set);
    jump.table = instructions->next_table;
    write_actions(writing, (struct action_list){&jump, goes_on});
}

static size_t start_list_instruction(struct writer *writer, enum ofp_instruction_type type)
{
    const size_t start = write_tlv_start(writer, type);

    write_padding(writer, start);
    return start;
}

static void write_meter_and_apply(struct action_writing *writing, const struct instructions *instructions)
{
    struct writer *writer = writing->writer;
    const bool has_meter = instructions->effects & EFFECT_METER;
    const bool has_meter_action = has_meter && writer->version >= OFP_VERSION_1_5;
    struct action meter = {ACTION_METER, .argument = instructions->meter_id};
    size_t start;

    if (has_meter && !has_meter_action) {
        start = write_tlv_start(writer, OFPIT_METER);
        write_u32(writer, instructions->meter_id);
        write_tlv_end(writer, start);
    }
    if (instructions->apply.count > 0 || has_meter_action || writing->is_incomplete) {
        start = start_list_instruction(writer, OFPIT_APPLY_ACTIONS);
        action_lists_write(writing, (struct action_list){&meter, has_meter_action});
        write_actions(writing, instructions->apply);
        write_tlv_end(writer, start);
    }
}

static void write_since_1_3(struct action_writing *writing, const struct instructions *instructions)
{
    struct writer *writer = writing->writer;
    size_t start;

    write_meter_and_apply(writing, instructions);
    if (instructions->effects & EFFECT_CLEAR)
        write_tlv_end(writer, start_list_instruction(writer, OFPIT_CLEAR_ACTIONS));
    if (instructions->effects & EFFECT_WRITE) {
        known_headers_enter_set(&writing->known, instructions->write);
        start = start_list_instruction(writer, OFPIT_WRITE_ACTIONS);
        write_actions(writing, instructions->write);
        write_tlv_end(writer, start);
    }
    if (instructions->effects & EFFECT_METADATA)
        write_metadata_values(writer, write_tlv_start(writer, OFPIT_WRITE_METADATA), instructions);
    if (instructions->effects & EFFECT_GOTO) {
        start = write_tlv_start(writer, OFPIT_GOTO_TABLE);
        write_u8(writer, instructions->next_table);
        action_wire_end(writer, start);
    }
}

static void write_instructions(struct action_writing writing, const struct instructions *instructions,
                               const struct match *match)
{
    writing.known = known_headers_of(match);
    writing.has_match = true;
    writing.has_room = instructions->apply.count + instructions->write.count <= MAX_ACTIONS_TO_SPELL_OUT;
    (writing.writer->version == OFP_VERSION_1_0 ? write_in_1_0 : write_since_1_3)(&writing, instructions);
}

void instructions_write_for(struct writer *writer, const struct instructions *instructions,
                            const struct match *match)
{
    write_instructions(
        (struct action_writing){writer, .is_incomplete = !match_fits_version(match, writer->version)},
        instructions, match);
}

/* Whether only outputs that can be enqueues use a queue. */
static bool can_enqueue(const struct program *program)
{
    const struct action_list lists[] = {program->instructions.apply, program->set.actions};

    if (program->depth == PARSE_EXTENDED || program->instructions.effects & EFFECT_GOTO)
        return false;
    for (const struct action_list *list = lists; list < lists + ARRAY_SIZE(lists); list++) {
        ACTIONS_FOREACH (action, *list) {
            if (action->type == ACTION_GROUP ||
                (action->type == ACTION_OUTPUT && action->argument != PORT_CONTROLLER &&
                 !action_store_can_enqueue_to(action->argument)))
                return false;
        }
    }
    return true;
}

void instructions_write_plainly_in_1_0(struct writer *writer, const struct program *program,
                                       const struct match *match, bool is_incomplete)
{
    write_instructions(
        (struct action_writing){writer, .is_incomplete = is_incomplete, .enqueues = can_enqueue(program)},
        &program->instructions, match);
}

enum openflow_error instructions_check_size(const struct instructions *instructions)
{
    static const uint8_t versions[] = {OFP_VERSION_1_0, OFP_VERSION_1_3, OFP_VERSION_1_4, OFP_VERSION_1_5};
    const unsigned count = instructions->apply.count + instructions->write.count;
    struct writer writer = {0};

    if (count > MAX_ACTIONS)
        return REFUSED_ACTION_TOO_MANY;
    if (count < MAX_INSTRUCTIONS_SIZE / MAX_SIZE_OF_ACTION - 2) /* the other instructions count as two */
        return ACCEPTED;
    /* The match that says least of the packets needs the longest forms. */
    for (size_t i = 0; i < ARRAY_SIZE(versions) && writer.size <= MAX_INSTRUCTIONS_SIZE; i++) {
        writer.size = 0;
        writer.version = versions[i];
        write_instructions((struct action_writing){&writer, .is_incomplete = true}, instructions,
                           &(struct match){0});
    }
    free(writer.bytes);
    return writer.size > MAX_INSTRUCTIONS_SIZE ? REFUSED_ACTION_TOO_MANY : ACCEPTED;
}
