#include "openflow/codec/actions_1_0.h"

#include <knit/ethernet.h>

#include "openflow/codec/codec_1_0.h"

#define ACTIONS_IN_ENQUEUE 3

/* The field that each action sets, as wide on the wire as in the key. No action sets FIELD_IN_PORT. */
static const uint8_t assigned_fields[OFPAT10_TYPES] = {
    [OFPAT10_SET_VLAN_VID] = FIELD_VLAN_VID, [OFPAT10_SET_VLAN_PCP] = FIELD_VLAN_PCP,
    [OFPAT10_SET_DL_SRC] = FIELD_ETH_SRC,    [OFPAT10_SET_DL_DST] = FIELD_ETH_DST,
    [OFPAT10_SET_NW_SRC] = FIELD_IPV4_SRC,   [OFPAT10_SET_NW_DST] = FIELD_IPV4_DST,
    [OFPAT10_SET_NW_TOS] = FIELD_IP_DSCP,    [OFPAT10_SET_TP_SRC] = FIELD_TCP_SRC,
    [OFPAT10_SET_TP_DST] = FIELD_TCP_DST,
};

static enum openflow_error read_assignment(struct reader *body, enum field_id id, struct action_store *store,
                                           struct action_list *list)
{
    const struct field *field = &fields[id];
    struct action action = {.type = ACTION_SET_FIELD, .field = id, .is_loose = true};
    const uint8_t *wire = read_bytes(body, field->size);
    uint8_t plain[FIELD_MAX_SIZE];

    RETURN_IF_REFUSED(action_wire_finish(body));
    memcpy(plain, wire, field->size);
    if (id == FIELD_IP_DSCP)
        plain[0] >>= DSCP_SHIFT;
    if (!field_value_fits(field, plain) || (id == FIELD_VLAN_VID && load_be16(plain) > VLAN_ID_MASK))
        return REFUSED_ACTION_BAD_ARGUMENT;
    if (id == FIELD_VLAN_VID)
        store_be16(plain, load_be16(plain) | KEY_VLAN_PRESENT);
    field_place(field, plain, action.value);
    return action_store_append(store, list, &action);
}

enum openflow_error actions_1_0_read(uint16_t type, struct reader *body, struct action_reading *reading)
{
    struct action action = {.type = type == OFPAT10_STRIP_VLAN ? ACTION_POP_VLAN : ACTION_OUTPUT};
    uint16_t port = 0;
    uint32_t queue = 0;

    if (type >= OFPAT10_TYPES)
        return REFUSED_ACTION_BAD_TYPE;
    if (assigned_fields[type])
        return read_assignment(body, assigned_fields[type], reading->store, reading->list);
    if (type != OFPAT10_STRIP_VLAN && !read_port(body, OFP_VERSION_1_0, &port))
        return REFUSED_ACTION_BAD_PORT;
    if (type == OFPAT10_ENQUEUE) {
        read_bytes(body, 6);
        queue = read_u32(body);
    } else if (type == OFPAT10_OUTPUT) {
        action.argument = port;
        action.delivery.max_length = read_u16(body);
    }
    RETURN_IF_REFUSED(action_wire_finish(body));
    return type == OFPAT10_ENQUEUE ? action_store_append_enqueue(reading->store, reading->list, port, queue)
                                   : action_store_append(reading->store, reading->list, &action);
}

static bool starts_enqueue(const struct action *action, const struct action *end)
{
    return end - action >= ACTIONS_IN_ENQUEUE && action[0].type == ACTION_SET_QUEUE && !action[0].is_loose &&
           action[1].type == ACTION_OUTPUT && action_store_can_enqueue_to(action[1].argument) &&
           action[2].type == ACTION_SET_QUEUE && action[2].is_loose && action[2].spelling == SPELT_USUALLY;
}

/* This is how ovs-ofctl says mod_vlan_vid in later versions, unless the match has a tag. */
static bool starts_tagging(const struct action *action, const struct action *end,
                           const struct known_headers *known)
{
    return action->type == ACTION_PUSH_VLAN && action->argument == ETH_P_8021Q &&
           !known_headers_are_tagged(known) && action + 1 < end && action[1].type == ACTION_SET_FIELD &&
           (action[1].field == FIELD_VLAN_VID || action[1].field == FIELD_VLAN_PCP) &&
           action[1].spelling == SPELT_USUALLY;
}

static void write_strip_vlan(struct writer *writer)
{
    action_wire_end(writer, write_tlv_start(writer, OFPAT10_STRIP_VLAN));
}

static void write_enqueue(struct writer *writer, uint16_t port, uint32_t queue)
{
    const size_t start = write_tlv_start(writer, OFPAT10_ENQUEUE);

    write_port(writer, port);
    write_zeros(writer, 6);
    write_u32(writer, queue);
    action_wire_end(writer, start);
}

unsigned actions_1_0_write(struct action_writing *writing, const struct action *action,
                           const struct action *end)
{
    struct writer *writer = writing->writer;
    size_t start;

    if (writing->enqueues && action->type == ACTION_SET_QUEUE) {
        writing->has_queue = !action->is_loose;
        writing->queue = action->argument;
        return 1;
    }
    if (writing->has_queue && action->type == ACTION_OUTPUT &&
        action_store_can_enqueue_to(action->argument)) {
        write_enqueue(writer, action->argument, writing->queue);
        return 1;
    }
    if (starts_enqueue(action, end)) {
        write_enqueue(writer, action[1].argument, action->argument);
        return ACTIONS_IN_ENQUEUE;
    }
    if (action->type == ACTION_OUTPUT && !action->delivery.controller_id) {
        start = write_tlv_start(writer, OFPAT10_OUTPUT);
        write_port(writer, action->argument);
        write_u16(writer, action->delivery.max_length);
        action_wire_end(writer, start);
        return 1;
    }
    if (action->type == ACTION_POP_VLAN)
        write_strip_vlan(writer);
    return action->type == ACTION_POP_VLAN ||
           (writing->has_match && starts_tagging(action, end, &writing->known));
}

/* False if no action sets the field. */
static bool write_number(struct writer *writer, enum field_id id, uint64_t number)
{
    for (enum ofp10_action_type type = 0; type < OFPAT10_TYPES; type++) {
        if (assigned_fields[type] == id && id != FIELD_IN_PORT) {
            const size_t start = write_tlv_start(writer, type);

            store_be(write_zeros(writer, fields[id].size), fields[id].size,
                     id == FIELD_IP_DSCP ? number << DSCP_SHIFT : number);
            action_wire_end(writer, start);
            return true;
        }
    }
    return false;
}

bool actions_1_0_write_assignment(struct action_writing *writing, const struct action *action)
{
    const enum field_id id = action->field;
    const uint64_t number = (uint64_t)subfield_number_of(id, action->value);
    struct writer *writer = writing->writer;

    if (id == FIELD_IP_TOS)
        return write_number(writer, FIELD_IP_DSCP, number >> DSCP_SHIFT);
    if (id == FIELD_VLAN_TCI && number & KEY_VLAN_PRESENT)
        return write_number(writer, FIELD_VLAN_VID, number & VLAN_ID_MASK) &&
               write_number(writer, FIELD_VLAN_PCP, number >> LOOSE_PCP_SHIFT);
    if (id == FIELD_VLAN_TCI) {
        write_strip_vlan(writer);
        return true;
    }
    /* The version's actions would tag an untagged frame, and it knows no SCTP. */
    if (!action->is_loose &&
        ((fields[id].layer == LAYER_VLAN && !known_headers_are_tagged(&writing->known)) ||
         id == FIELD_SCTP_SRC || id == FIELD_SCTP_DST))
        return false;
    return write_number(writer, field_as_tcp(id), number);
}
