#include "openflow/server/dispatch.h"

#include "openflow/server/async_messages.h"
#include "openflow/server/bundles.h"
#include "openflow/server/flow_messages.h"
#include "openflow/server/flow_monitors.h"
#include "openflow/server/group_messages.h"
#include "openflow/server/packet_out_messages.h"
#include "openflow/server/request_types.h"
#include "openflow/server/role_messages.h"

#define NX NX_EXPERIMENTER_ID
#define ONF ONF_EXPERIMENTER_ID

static const struct request_type bundle_control = {bundles_serve_control, 8, MAY_BE_LONGER};
static const struct request_type bundle_add = {bundles_serve_add, 16, MAY_BE_LONGER};

static enum openflow_error serve_controller_id(struct request *request)
{
    read_bytes(&request->body, 6);
    request->connection->controller_id = read_u16(&request->body);
    connection_note_wishes(request->state);
    return ACCEPTED;
}

static enum openflow_error serve_flow_format(struct request *request)
{
    uint32_t format = read_u32(&request->body);

    if (format != NXFF_OPENFLOW10 && format != NXFF_NXM)
        return REFUSED_REQUEST_BAD_FORMAT;
    request->connection->uses_nxm = format == NXFF_NXM;
    return ACCEPTED;
}

static enum openflow_error serve_table_id(struct request *request)
{
    request->connection->names_tables = read_u8(&request->body);
    return ACCEPTED;
}

static enum openflow_error serve_packet_in_format(struct request *request)
{
    uint32_t format = read_u32(&request->body);

    if (format > NXPIF_NXT_PACKET_IN2)
        return REFUSED_REQUEST_BAD_FORMAT;
    request->connection->packet_in_format = format;
    return ACCEPTED;
}

static const struct extension_type extensions[] = {
    {NX, NXT_FLOW_MOD, OFP_VERSION_1_0, {flow_messages_serve_mod, 32, MAY_BE_LONGER | CHANGES_SWITCH}},
    {NX, NXT_GROUP_MOD, OFP_VERSION_1_0, {group_messages_serve_mod, 16, MAY_BE_LONGER | CHANGES_SWITCH}},
    {NX, NXT_SET_FLOW_FORMAT, OFP_VERSION_1_0, {serve_flow_format, 4}},
    {NX, NXT_FLOW_MONITOR_CANCEL, OFP_VERSION_1_0, {flow_monitors_serve_cancel, 4}},
    {NX, NXT_FLOW_MOD_TABLE_ID, ANY_VERSION, {serve_table_id, 8}},
    {NX, NXT_RESUME, ANY_VERSION, {packet_out_messages_serve_resume, 0, MAY_BE_LONGER | CHANGES_SWITCH}},
    {NX, NXT_SET_PACKET_IN_FORMAT, ANY_VERSION, {serve_packet_in_format, 4}},
    {NX, NXT_SET_CONTROLLER_ID, ANY_VERSION, {serve_controller_id, 8}},
    {NX, NXT_ROLE_REQUEST, ANY_VERSION, {role_messages_serve_nicira, 4}},
    {NX, NXT_SET_ASYNC_CONFIG, ANY_VERSION, {async_messages_serve_set, 24}},
    {NX, NXT_SET_ASYNC_CONFIG2, ANY_VERSION, {async_messages_serve_set_properties, 0, MAY_BE_LONGER}},
    {ONF, ONF_ET_BUNDLE_CONTROL, OFP_VERSION_1_3, {bundles_serve_control, 8, MAY_BE_LONGER}},
    {ONF, ONF_ET_BUNDLE_ADD_MESSAGE, OFP_VERSION_1_3, {bundles_serve_add, 16, MAY_BE_LONGER}},
    {ONF, ONFT_FLOW_MONITOR_CANCEL, OFP_VERSION_1_3, {flow_monitors_serve_cancel, 4}},
};

static enum openflow_error serve_experimenter(struct request *request)
{
    return request_serve_extension(request, extensions, ARRAY_SIZE(extensions), 0);
}

static const struct request_type *find_type(const uint8_t *message)
{
    static const struct request_type experimenter = {serve_experimenter, 8, MAY_BE_LONGER};
    static const struct request_type experimenter_1_0 = {serve_experimenter, 4, MAY_BE_LONGER};
    enum ofp_type type;

    if (!wire_type_of(message, &type))
        return NULL;
    switch (type) {
    case OFPT_EXPERIMENTER:
        return message[0] == OFP_VERSION_1_0 ? &experimenter_1_0 : &experimenter;
    case OFPT_BUNDLE_CONTROL:
        return &bundle_control;
    case OFPT_BUNDLE_ADD_MESSAGE:
        return &bundle_add;
    default:
        return request_types_find(message);
    }
}

enum openflow_error dispatch_request(struct connection *connection, const uint8_t *message)
{
    return request_serve(connection, message, find_type(message), PHASE_ALONE);
}

bool dispatch_needs_no_task(const struct connection *connection, const uint8_t *header)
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
