#include "openflow/server/request.h"

#include "lib/task.h"
#include "openflow/server/async_messages.h"
#include "openflow/server/bundles.h"
#include "openflow/server/flow_messages.h"
#include "openflow/server/group_messages.h"
#include "openflow/server/meter_messages.h"
#include "openflow/server/multipart.h"
#include "openflow/server/packet_messages.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/queue_messages.h"
#include "openflow/server/role_messages.h"
#include "openflow/server/switch_messages.h"
#include "openflow/server/table_messages.h"

struct writer *request_start_reply(struct request *request, enum ofp_type type)
{
    write_header(&request->state->reply, request->version, type, request->xid);
    return &request->state->reply;
}

enum openflow_error request_send_reply(struct request *request)
{
    connection_send(request->connection, &request->state->reply);
    return ACCEPTED;
}

static enum openflow_error serve_controller_id(struct request *request)
{
    read_bytes(&request->body, 6);
    request->connection->controller_id = read_u16(&request->body);
    connection_note_wishes(request->state);
    return ACCEPTED;
}

static enum openflow_error serve_experimenter(struct request *request)
{
    static const struct request_type set_controller_id = {serve_controller_id, 8};
    static const struct request_type onf_types[] = {
        {bundles_serve_control, 8, MAY_BE_LONGER},
        {bundles_serve_add, 16, MAY_BE_LONGER},
    };
    uint32_t experimenter = read_u32(&request->body);
    uint32_t type = read_u32(&request->body);
    uint32_t index = type - ONF_ET_BUNDLE_CONTROL;

    if (experimenter == NX_EXPERIMENTER_ID && type == NXT_SET_CONTROLLER_ID)
        return request_serve_as(request, &set_controller_id);
    if (experimenter != ONF_EXPERIMENTER_ID || request->version != OFP_VERSION_1_3)
        return REFUSED_REQUEST_BAD_EXPERIMENTER;
    if (index >= ARRAY_SIZE(onf_types))
        return REFUSED_REQUEST_BAD_EXPERIMENTER_TYPE;
    return request_serve_as(request, &onf_types[index]);
}

/* As in OpenFlow 1.3, or in the first version that has it. */
static const struct request_type types[OFPT_BUNDLE_ADD_MESSAGE + 1] = {
    [OFPT_EXPERIMENTER] = {serve_experimenter, 8, MAY_BE_LONGER},
    [OFPT_FEATURES_REQUEST] = {switch_messages_serve_features, 0},
    [OFPT_GET_CONFIG_REQUEST] = {switch_messages_serve_get_config, 0},
    [OFPT_SET_CONFIG] = {switch_messages_serve_set_config, 4},
    [OFPT_PACKET_OUT] = {packet_messages_serve_out, 16, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_FLOW_MOD] = {flow_messages_serve_mod, 48, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_GROUP_MOD] = {group_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 32, CHANGES_SWITCH},
    [OFPT_TABLE_MOD] = {table_messages_serve_mod, 8, CHANGES_SWITCH},
    [OFPT_MULTIPART_REQUEST] = {multipart_serve, 8, MAY_BE_LONGER},
    [OFPT_BARRIER_REQUEST] = {switch_messages_serve_barrier, 0},
    [OFPT_QUEUE_GET_CONFIG_REQUEST] = {queue_messages_serve_config, 8},
    [OFPT_ROLE_REQUEST] = {role_messages_serve, 16},
    [OFPT_GET_ASYNC_REQUEST] = {async_messages_serve_get, 0},
    [OFPT_SET_ASYNC] = {async_messages_serve_set, 24},
    [OFPT_METER_MOD] = {meter_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_BUNDLE_CONTROL] = {bundles_serve_control, 8, MAY_BE_LONGER},
    [OFPT_BUNDLE_ADD_MESSAGE] = {bundles_serve_add, 16, MAY_BE_LONGER},
};

static const struct request_type changed_in_1_0[ARRAY_SIZE(types)] = {
    [OFPT_EXPERIMENTER] = {serve_experimenter, 4, MAY_BE_LONGER},
    [OFPT_PACKET_OUT] = {packet_messages_serve_out, 8, MAY_BE_LONGER},
    [OFPT_FLOW_MOD] = {flow_messages_serve_mod, 64, MAY_BE_LONGER},
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 24},
    [OFPT_MULTIPART_REQUEST] = {multipart_serve, 4, MAY_BE_LONGER},
    [OFPT_QUEUE_GET_CONFIG_REQUEST] = {queue_messages_serve_config, 4},
};

static const struct request_type changed_in_1_4[ARRAY_SIZE(types)] = {
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 24, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_TABLE_MOD] = {table_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_SET_ASYNC] = {async_messages_serve_set, 0, MAY_BE_LONGER},
};

static const struct request_type *find_type(const uint8_t *message)
{
    enum ofp_type type;

    if (!wire_type_of(message, &type) || !types[type].serve)
        return NULL;
    if (message[0] == OFP_VERSION_1_0 && changed_in_1_0[type].serve)
        return &changed_in_1_0[type];
    if (message[0] == OFP_VERSION_1_4 && changed_in_1_4[type].serve)
        return &changed_in_1_4[type];
    return &types[type];
}

static bool size_suits(const struct request_type *type, size_t size)
{
    return size == type->body_size || (size > type->body_size && type->traits & MAY_BE_LONGER);
}

enum openflow_error request_check_for_bundle(const uint8_t *message)
{
    const struct request_type *type = find_type(message);

    if (!type || !(type->traits & CHANGES_SWITCH))
        return REFUSED_BUNDLE_UNSUPPORTED;
    return size_suits(type, load_be16(message + 2) - OFP_HEADER_SIZE) ? ACCEPTED : REFUSED_BUNDLE_BAD_LENGTH;
}

bool request_needs_no_task(const struct connection *connection, const uint8_t *header)
{
    const struct tables *tables = connection->state->datapath->fabric.tables;
    enum ofp_type type;

    if (!wire_type_of(header, &type))
        return true;
    switch (type) {
    case OFPT_FEATURES_REQUEST:
    case OFPT_GET_CONFIG_REQUEST:
    case OFPT_GET_ASYNC_REQUEST:
    case OFPT_SET_ASYNC:
        return true;
    case OFPT_PACKET_OUT:
        return !tables->journal.changes_group_ids;
    case OFPT_BARRIER_REQUEST:
        return !tables->offload_hooks;
    default:
        return false;
    }
}

enum openflow_error request_serve_as(struct request *request, const struct request_type *type)
{
    if (!size_suits(type, request->body.left))
        return REFUSED_REQUEST_BAD_LENGTH;
    if (type->traits & CHANGES_SWITCH && request->connection->role == OFPCR_ROLE_SLAVE)
        return REFUSED_REQUEST_IS_SLAVE;
    return type->serve(request);
}

enum openflow_error request_serve(struct connection *connection, const uint8_t *message,
                                  enum request_phase phase)
{
    struct switch_state *state = connection->state;
    const struct request_type *type = find_type(message);
    const struct request *outer = state->request;
    struct request request = {.state = state,
                              .datapath = state->datapath,
                              .tables = state->datapath->fabric.tables,
                              .connection = connection,
                              .message = message,
                              .version = connection->version,
                              .xid = load_be32(message + 4),
                              .phase = phase,
                              .body = {message + OFP_HEADER_SIZE, load_be16(message + 2) - OFP_HEADER_SIZE}};
    enum openflow_error of_error;

    if (!type)
        return REFUSED_REQUEST_BAD_TYPE;
    request.number = ++state->n_requests;
    request.actions = task_is_suspended() ? &state->spare_actions : &state->actions;
    request.actions->used = 0;
    state->request = &request;
    of_error = request_serve_as(&request, type);
    state->request = outer;
    return of_error;
}
