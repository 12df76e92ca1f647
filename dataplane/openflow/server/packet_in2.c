#include "openflow/server/packet_in2.h"

#include "lib/memory.h"
#include "openflow/codec/match_codec.h"

#define PROPERTY_PADDING 4 /* before a 64-bit number, and before nested properties or actions */
#define BRIDGE_MARK \
    UINT64_C(0x6b6e697400000000) /* "knit": with the datapath ID, it makes the bridge's UUID */

enum nx_packet_in2_prop_type {
    NXPINT_PACKET,
    NXPINT_FULL_LEN,
    NXPINT_BUFFER_ID,
    NXPINT_TABLE_ID,
    NXPINT_COOKIE,
    NXPINT_REASON,
    NXPINT_METADATA,
    NXPINT_USERDATA,
    NXPINT_CONTINUATION,
};

enum nx_continuation_prop_type {
    NXCPT_BRIDGE = 0x8000,
    NXCPT_STACK, /* one for each entry, from the top */
    NXCPT_TABLE_ID = 0x8004,
    NXCPT_COOKIE,
    NXCPT_ACTIONS, /* of the flow with the latest table and cookie, which start as 0 */
    NXCPT_ACTION_SET,
};

static void write_property(struct writer *writer, uint16_t type, const void *bytes, size_t size)
{
    size_t start = write_tlv_start(writer, type);

    write_bytes(writer, bytes, size);
    write_tlv_end(writer, start);
}

static void write_number(struct writer *writer, uint16_t type, uint64_t number, size_t size)
{
    size_t start = write_tlv_start(writer, type);

    write_zeros(writer, size == sizeof number ? PROPERTY_PADDING : 0);
    store_be(write_zeros(writer, size), size, number);
    write_tlv_end(writer, start);
}

static void write_actions(struct writer *writer, uint16_t type, struct action_list list)
{
    size_t start = write_tlv_start(writer, type);

    write_zeros(writer, PROPERTY_PADDING);
    actions_write(writer, list);
    write_tlv_end(writer, start);
}

static void write_flow_actions(struct writer *writer, uint8_t table, uint64_t cookie,
                               const struct action *first, const struct action *end)
{
    if (first == end)
        return;
    write_number(writer, NXCPT_TABLE_ID, table, sizeof table);
    write_number(writer, NXCPT_COOKIE, cookie, sizeof cookie);
    write_actions(writer, NXCPT_ACTIONS, (struct action_list){(struct action *)first, end - first});
}

static void write_remaining_actions(struct writer *writer, const struct packet_in *packet_in)
{
    const struct action_list list = packet_in->continuation.actions;
    const struct action *first = list.items;
    uint64_t cookie = packet_in->cookie;
    uint8_t table = packet_in->table;

    ACTIONS_FOREACH (action, list) {
        if (action->type != ACTION_UNROLL)
            continue;
        write_flow_actions(writer, table, cookie, first, action);
        table = action->origin.table;
        cookie = action->origin.cookie;
        first = action_next(action);
    }
    write_flow_actions(writer, table, cookie, first, list.items + list.count);
}

static void write_continuation(struct writer *writer, const struct packet_in *packet_in, uint64_t datapath_id)
{
    const struct continuation *continuation = &packet_in->continuation;
    const uint64_t bridge[] = {htobe64(BRIDGE_MARK), htobe64(datapath_id)};
    size_t start = write_tlv_start(writer, NXPINT_CONTINUATION);

    write_zeros(writer, PROPERTY_PADDING);
    write_property(writer, NXCPT_BRIDGE, bridge, sizeof bridge);
    for (unsigned i = continuation->n_stacked; i-- > 0;) {
        const struct stack_entry *entry = &continuation->stack[i];

        write_property(writer, NXCPT_STACK, entry->number + sizeof entry->number - entry->size, entry->size);
    }
    if (continuation->actions.count > 0)
        write_remaining_actions(writer, packet_in);
    if (continuation->set.count > 0)
        write_actions(writer, NXCPT_ACTION_SET, continuation->set);
    write_tlv_end(writer, start);
}

void packet_in2_write(struct writer *writer, uint8_t version, const struct packet_in *packet_in,
                      struct packet_in2_details details)
{
    size_t start;

    write_experimenter_header(writer, version, NX_EXPERIMENTER_ID, NXT_PACKET_IN2, 0);
    write_property(writer, NXPINT_PACKET, packet_in->frame, details.size);
    if (details.size < packet_in->size)
        write_number(writer, NXPINT_FULL_LEN, packet_in->size, sizeof packet_in->size);
    if (details.buffer != OFP_NO_BUFFER)
        write_number(writer, NXPINT_BUFFER_ID, details.buffer, sizeof details.buffer);
    write_number(writer, NXPINT_TABLE_ID, packet_in->table, sizeof packet_in->table);
    if (packet_in->cookie != UINT64_MAX)
        write_number(writer, NXPINT_COOKIE, packet_in->cookie, sizeof packet_in->cookie);
    write_number(writer, NXPINT_REASON, details.reason, sizeof details.reason);
    start = write_tlv_start(writer, NXPINT_METADATA);
    match_write_context(writer, &packet_in->context);
    write_tlv_end(writer, start);
    if (packet_in->is_paused)
        write_continuation(writer, packet_in, details.datapath_id);
    if (packet_in->userdata_size > 0)
        write_property(writer, NXPINT_USERDATA, packet_in->userdata, packet_in->userdata_size);
}

struct resumption {
    struct request *request;
    struct packet_in *packet_in;
    struct reader continuation;
    struct reader set;
    struct action origin; /* of the actions that come next */
    uint64_t full_size;
    bool is_ours;
};

static enum openflow_error read_number(struct reader property, size_t size, uint64_t *number)
{
    read_bytes(&property, size == sizeof *number ? PROPERTY_PADDING : 0);
    *number = read_be(&property, size);
    return reader_is_finished(&property) ? ACCEPTED : REFUSED_PROPERTY_BAD_LENGTH;
}

/* A packet that no table has seen is of TABLE_ALL. */
static enum openflow_error read_table(struct reader property, uint8_t *table)
{
    *table = read_u8(&property);
    if (!reader_is_finished(&property))
        return REFUSED_PROPERTY_BAD_LENGTH;
    return *table < N_TABLES || *table == TABLE_ALL ? ACCEPTED : REFUSED_REQUEST_BAD_TABLE;
}

static enum openflow_error read_nested(struct reader property, struct reader *nested)
{
    *nested = property;
    return read_bytes(nested, PROPERTY_PADDING) ? ACCEPTED : REFUSED_PROPERTY_BAD_LENGTH;
}

/* The stack grows down from the end of its room. */
static enum openflow_error read_stack_entry(struct reader property, struct continuation *continuation)
{
    struct stack_entry *entry;

    if (property.left == 0 || property.left > sizeof entry->number)
        return REFUSED_PROPERTY_BAD_LENGTH;
    if (continuation->n_stacked == STACK_MAX_ENTRIES)
        return REFUSED_PROPERTY_BAD_VALUE;
    continuation->n_stacked++;
    entry = --continuation->stack;
    entry->size = property.left;
    memcpy(entry->number + sizeof entry->number - entry->size, property.at, entry->size);
    return ACCEPTED;
}

/* Each list starts where the last has ended in the store, so together they make one. */
static enum openflow_error read_flow_actions(struct reader property, struct resumption *resumption)
{
    struct request *request = resumption->request;
    struct action_list list = action_store_start_list(request->actions);
    struct action_list *all = &resumption->packet_in->continuation.actions;

    RETURN_IF_REFUSED(read_nested(property, &property));
    RETURN_IF_REFUSED(action_store_append(request->actions, &list, &resumption->origin));
    RETURN_IF_REFUSED(actions_read(&property, request->version, request->actions, &list));
    all->count = list.items + list.count - all->items;
    return ACCEPTED;
}

static enum openflow_error read_continuation_property(uint16_t type, struct reader property,
                                                      struct resumption *resumption)
{
    switch (type) {
    case NXCPT_BRIDGE:
        resumption->is_ours =
            read_u64(&property) == BRIDGE_MARK && read_u64(&property) == resumption->request->datapath->id;
        return resumption->is_ours && reader_is_finished(&property) ? ACCEPTED
                                                                    : REFUSED_REQUEST_FOREIGN_CONTINUATION;
    case NXCPT_STACK:
        return read_stack_entry(property, &resumption->packet_in->continuation);
    case NXCPT_TABLE_ID:
        return read_table(property, &resumption->origin.origin.table);
    case NXCPT_COOKIE:
        return read_number(property, sizeof(uint64_t), &resumption->origin.origin.cookie);
    case NXCPT_ACTIONS:
        return read_flow_actions(property, resumption);
    case NXCPT_ACTION_SET:
        return read_nested(property, &resumption->set);
    default:
        return REFUSED_PROPERTY_BAD_TYPE;
    }
}

static enum openflow_error read_outer_property(uint16_t type, struct reader property,
                                               struct resumption *resumption)
{
    struct packet_in *packet_in = resumption->packet_in;

    switch (type) {
    case NXPINT_PACKET:
        packet_in->size = property.left;
        memcpy(packet_in->frame, property.at, property.left);
        return ACCEPTED;
    case NXPINT_FULL_LEN:
        return read_number(property, sizeof(uint32_t), &resumption->full_size);
    case NXPINT_TABLE_ID:
        return read_table(property, &packet_in->table);
    case NXPINT_COOKIE:
        return read_number(property, sizeof packet_in->cookie, &packet_in->cookie);
    case NXPINT_METADATA:
        return match_read_context(property, &packet_in->context);
    case NXPINT_CONTINUATION:
        return read_nested(property, &resumption->continuation);
    case NXPINT_BUFFER_ID:
    case NXPINT_REASON:
    case NXPINT_USERDATA:
        return ACCEPTED; /* a controller may send the packet-in back whole */
    default:
        return REFUSED_PROPERTY_BAD_TYPE;
    }
}

static enum openflow_error read_properties(struct reader properties, struct resumption *resumption,
                                           enum openflow_error (*read_one)(uint16_t type,
                                                                           struct reader property,
                                                                           struct resumption *resumption))
{
    while (properties.left > 0) {
        struct reader property;
        uint16_t type;

        RETURN_IF_REFUSED(read_property(&properties, &type, &property));
        RETURN_IF_REFUSED(read_one(type, property, resumption));
    }
    return ACCEPTED;
}

enum openflow_error packet_in2_read_resume(struct request *request, struct packet_in **paused)
{
    const size_t frame_room = request->body.left;
    const size_t stack_room = MIN(STACK_MAX_ENTRIES, request->body.left / OFP_ALIGNMENT);
    struct packet_in *packet_in = *paused =
        memory_zeroed(sizeof *packet_in + frame_room + stack_room * sizeof(struct stack_entry));
    struct resumption resumption = {request, packet_in, .origin.type = ACTION_UNROLL};

    packet_in->cookie = UINT64_MAX;
    packet_in->is_paused = true;
    packet_in->continuation.stack = (struct stack_entry *)(packet_in->frame + frame_room) + stack_room;
    packet_in->continuation.actions = action_store_start_list(request->actions);
    RETURN_IF_REFUSED(read_properties(request->body, &resumption, read_outer_property));
    RETURN_IF_REFUSED(read_properties(resumption.continuation, &resumption, read_continuation_property));
    if (!resumption.is_ours)
        return REFUSED_REQUEST_FOREIGN_CONTINUATION;
    if (packet_in->size < ETH_HLEN || resumption.full_size > packet_in->size)
        return REFUSED_REQUEST_BAD_PACKET;
    return actions_read(&resumption.set, request->version, request->actions, &packet_in->continuation.set);
}
