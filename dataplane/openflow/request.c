#include "openflow/request.h"

#include "classifier/rcu.h"
#include "openflow/flow_messages.h"
#include "openflow/group_messages.h"
#include "openflow/multipart.h"
#include "openflow/packet_messages.h"
#include "openflow/port_messages.h"

struct writer *request_start_reply(struct request *request, enum ofp_type type)
{
    write_header(&request->shared->reply, type, request->xid);
    return &request->shared->reply;
}

enum refusal request_send_reply(struct request *request)
{
    channel_send(request->channel, request->shared->reply.bytes, request->shared->reply.size);
    return ACCEPTED;
}

static enum refusal serve_features(struct request *request)
{
    struct writer *reply = request_start_reply(request, OFPT_FEATURES_REPLY);

    write_u64(reply, request->datapath->id);
    write_u32(reply, 0); /* buffers */
    write_u8(reply, N_TABLES);
    write_zeros(reply, 3); /* a main connection */
    write_u32(reply, OFPC_FLOW_STATS | OFPC_TABLE_STATS | OFPC_PORT_STATS | OFPC_GROUP_STATS);
    write_zeros(reply, 4);
    return request_send_reply(request);
}

static enum refusal serve_get_config(struct request *request)
{
    struct writer *reply = request_start_reply(request, OFPT_GET_CONFIG_REPLY);

    write_u16(reply, 0); /* fragments are handled normally */
    write_u16(reply, request->shared->miss_send_length);
    return request_send_reply(request);
}

static enum refusal serve_set_config(struct request *request)
{
    uint16_t flags = read_u16(&request->body);
    uint16_t length = read_u16(&request->body);

    if (flags)
        return REFUSED_CONFIG_BAD_FLAGS;
    if (length > OFPCML_MAX && length != OFPCML_NO_BUFFER)
        return REFUSED_CONFIG_BAD_LENGTH;
    request->shared->miss_send_length = length;
    return ACCEPTED;
}

/* OpenFlow 1.3 leaves a table nothing to configure. */
static enum refusal serve_table_mod(struct request *request)
{
    uint8_t table = read_u8(&request->body);

    read_bytes(&request->body, 3);
    if (table >= N_TABLES && table != TABLE_ALL)
        return REFUSED_TABLE_BAD_TABLE;
    return read_u32(&request->body) & ~OFPTC_DEPRECATED_MASK ? REFUSED_TABLE_BAD_CONFIG : ACCEPTED;
}

/* Earlier requests have been served; this waits for the packets that saw the tables before them. */
static enum refusal serve_barrier(struct request *request)
{
    rcu_synchronize();
    request_start_reply(request, OFPT_BARRIER_REPLY);
    return request_send_reply(request);
}

/* As a switch with room for no meters. Controllers start by deleting them all. */
static enum refusal serve_meter_mod(struct request *request)
{
    switch (read_u16(&request->body)) {
    case OFPMC_ADD:
        return REFUSED_METER_OUT_OF_METERS;
    case OFPMC_MODIFY:
        return REFUSED_METER_UNKNOWN;
    case OFPMC_DELETE:
        return ACCEPTED;
    default:
        return REFUSED_METER_BAD_COMMAND;
    }
}

static enum refusal refuse_role(struct request *request)
{
    return REFUSED_ROLE_UNSUPPORTED;
}

static enum refusal refuse_experimenter(struct request *request)
{
    return REFUSED_REQUEST_BAD_EXPERIMENTER;
}

static const struct request_type types[] = {
    [OFPT_EXPERIMENTER] = {refuse_experimenter, 8, true},
    [OFPT_FEATURES_REQUEST] = {serve_features, 0},
    [OFPT_GET_CONFIG_REQUEST] = {serve_get_config, 0},
    [OFPT_SET_CONFIG] = {serve_set_config, 4},
    [OFPT_PACKET_OUT] = {packet_messages_serve_out, 16, true},
    [OFPT_FLOW_MOD] = {flow_messages_serve_mod, 48, true},
    [OFPT_GROUP_MOD] = {group_messages_serve_mod, 8, true},
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 32},
    [OFPT_TABLE_MOD] = {serve_table_mod, 8},
    [OFPT_MULTIPART_REQUEST] = {multipart_serve, 8, true},
    [OFPT_BARRIER_REQUEST] = {serve_barrier, 0},
    [OFPT_QUEUE_GET_CONFIG_REQUEST] = {port_messages_serve_queue_config, 8},
    [OFPT_ROLE_REQUEST] = {refuse_role, 16},
    [OFPT_METER_MOD] = {serve_meter_mod, 8, true},
};

enum refusal request_serve_as(struct request *request, const struct request_type *type)
{
    size_t size = request->body.left;

    if (size < type->body_size || (size > type->body_size && !type->may_be_longer))
        return REFUSED_REQUEST_BAD_LENGTH;
    return type->serve(request);
}

enum refusal request_serve(struct request_context *shared, struct channel *channel, uint8_t type,
                           uint32_t xid, struct reader body)
{
    struct request request = {shared, shared->datapath, shared->datapath->fabric.tables, channel, xid, body};

    if (type >= ARRAY_SIZE(types) || !types[type].serve)
        return REFUSED_REQUEST_BAD_TYPE;
    shared->actions.used = 0;
    return request_serve_as(&request, &types[type]);
}
