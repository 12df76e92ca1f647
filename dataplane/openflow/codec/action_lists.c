#include "openflow/codec/action_lists.h"

#include "openflow/codec/actions_1_0.h"
#include "openflow/codec/field_actions.h"
#include "openflow/codec/field_writing.h"
#include "openflow/codec/nicira_actions.h"

static enum openflow_error read_standard(uint16_t type, struct reader *body, struct action_reading *reading)
{
    struct action action = {type};
    uint16_t port;

    if (!action_lists_version_has(reading->version, type))
        return REFUSED_ACTION_BAD_TYPE;
    switch (action_infos[type].argument) {
    case ARGUMENT_TTL:
        action.argument = read_u8(body);
        break;
    case ARGUMENT_ETHERTYPE:
        action.argument = read_u16(body);
        break;
    case ARGUMENT_ID:
        action.argument = read_u32(body);
        break;
    case ARGUMENT_PORT:
        action.argument = wire_port_to_number(read_u32(body), &port) ? port : PORT_ANY;
        action.delivery.max_length = read_u16(body);
        break;
    case ARGUMENT_FIELD:
        return field_actions_read_set_field(body, reading);
    case ARGUMENT_OTHER:
        return field_actions_read_copy_field(body, reading);
    default:
        break;
    }
    RETURN_IF_REFUSED(action_wire_finish(body));
    return action_store_append(reading->store, reading->list, &action);
}

static enum openflow_error read_clone(struct reader *body, const struct action_reading *reading)
{
    enum openflow_error inner_error;
    struct action_list inner;

    read_bytes(body, 6);
    RETURN_IF_REFUSED(action_store_open_clone(reading->store, reading->list, &inner));
    inner_error = action_lists_read(body, (struct action_reading){reading->version, reading->store, &inner});
    RETURN_IF_REFUSED(action_store_close_clone(reading->store, reading->list, inner));
    return inner_error;
}

static enum openflow_error read_experimenters(struct reader *body, struct action_reading *reading)
{
    const uint32_t experimenter = read_u32(body);
    const uint16_t subtype = read_u16(body);

    if (experimenter != NX_EXPERIMENTER_ID && experimenter != ONF_EXPERIMENTER_ID)
        return REFUSED_ACTION_BAD_EXPERIMENTER;
    if (body->overrun)
        return REFUSED_ACTION_BAD_LENGTH;
    if (experimenter == NX_EXPERIMENTER_ID)
        return subtype == NXAST_CLONE ? read_clone(body, reading)
                                      : nicira_actions_read(subtype, body, reading);
    read_bytes(body, 2);
    return subtype == ONFTFP_ET_COPY_FIELD ? field_actions_read_copy_field(body, reading)
                                           : REFUSED_ACTION_BAD_EXPERIMENTER_TYPE;
}

enum openflow_error action_lists_read(struct reader *reader, struct action_reading reading)
{
    struct instructions *instructions = reading.instructions;

    while (reader->left > 0) {
        struct reader body;
        uint16_t type;

        if (!read_aligned_tlv(reader, &type, &body))
            return REFUSED_ACTION_BAD_LENGTH;
        reading.instructions = reader->left == 0 ? instructions : NULL;
        if (type == OFP_EXPERIMENTER)
            RETURN_IF_REFUSED(read_experimenters(&body, &reading));
        else if (reading.version == OFP_VERSION_1_0)
            RETURN_IF_REFUSED(actions_1_0_read(type, &body, &reading));
        else
            RETURN_IF_REFUSED(read_standard(type, &body, &reading));
    }
    return ACCEPTED;
}

static void write_standard(struct writer *writer, const struct action *action)
{
    const size_t start = write_tlv_start(writer, action->type);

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
    default:
        break;
    }
    action_wire_end(writer, start);
}

/* Whether only one of Nicira's actions can say it as it came. */
static bool needs_nicira(const struct action *action)
{
    return action->type == ACTION_OUTPUT && action->delivery.controller_id;
}

/* Returns the next action to write, which is a later one if several became one. */
static const struct action *write_action(struct action_writing *writing, const struct action *action,
                                         const struct action *end)
{
    const uint8_t version = writing->writer->version;
    unsigned n_written;

    if (action->type == ACTION_SET_FIELD || action->type == ACTION_SET_BITS)
        field_writing_set(writing, action);
    else if (action->type == ACTION_COPY_FIELD)
        field_writing_move(writing, action);
    else if (version == OFP_VERSION_1_0 && action->type == ACTION_SET_NW_TTL)
        field_writing_load(writing, FIELD_IP_TTL, action->argument, UINT8_MAX);
    else if (version == OFP_VERSION_1_0 && (n_written = actions_1_0_write(writing, action, end)) > 0)
        return action + n_written;
    else if (version != OFP_VERSION_1_0 && action_lists_version_has(version, action->type) &&
             !needs_nicira(action))
        write_standard(writing->writer, action);
    else
        nicira_actions_write(writing, action);
    return action_next(action);
}

static void write_clone(struct action_writing *writing, const struct action *clone)
{
    const size_t start = action_wire_start(writing->writer, NX_EXPERIMENTER_ID, NXAST_CLONE);
    struct action_writing inner = *writing;

    inner.known.is_set = false;
    write_padding(writing->writer, start);
    action_lists_write(&inner, action_parts(clone));
    action_wire_end(writing->writer, start);
    writing->is_incomplete |= inner.is_incomplete;
}

void action_lists_write(struct action_writing *writing, struct action_list list)
{
    const struct action *end = list.items + list.count;
    const struct action *next;

    for (const struct action *action = list.items; action < end; action = next) {
        const bool was_incomplete = writing->is_incomplete;
        const size_t start = writing->writer->size;

        if (action->type == ACTION_CLONE) {
            write_clone(writing, action);
            next = action_next(action);
            continue;
        }
        writing->is_incomplete = false;
        next = write_action(writing, action, end);
        if (writing->is_incomplete)
            writing->writer->size = start;
        writing->is_incomplete |= was_incomplete;
        known_headers_follow(&writing->known, action);
    }
}
