#include "openflow/server/dispatch.h"

#include "openflow/server/bundles.h"
#include "openflow/server/request_types.h"

/* In the order of their numbers, both in OpenFlow 1.4 and in ONF's extension of 1.3. */
static const struct request_type bundle_types[] = {
    {bundles_serve_control, 8, MAY_BE_LONGER},
    {bundles_serve_add, 16, MAY_BE_LONGER},
};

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
    uint32_t experimenter = read_u32(&request->body);
    uint32_t type = read_u32(&request->body);
    uint32_t index = type - ONF_ET_BUNDLE_CONTROL;

    if (experimenter == NX_EXPERIMENTER_ID && type == NXT_SET_CONTROLLER_ID)
        return request_serve_as(request, &set_controller_id);
    if (experimenter != ONF_EXPERIMENTER_ID || request->version != OFP_VERSION_1_3)
        return REFUSED_REQUEST_BAD_EXPERIMENTER;
    if (index >= ARRAY_SIZE(bundle_types))
        return REFUSED_REQUEST_BAD_EXPERIMENTER_TYPE;
    return request_serve_as(request, &bundle_types[index]);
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
    case OFPT_BUNDLE_ADD_MESSAGE:
        return &bundle_types[type - OFPT_BUNDLE_CONTROL];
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
