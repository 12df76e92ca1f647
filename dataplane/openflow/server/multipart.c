#include "openflow/server/multipart.h"

#include <stdlib.h>

#include "openflow/server/flow_messages.h"
#include "openflow/server/flow_monitors.h"
#include "openflow/server/group_messages.h"
#include "openflow/server/meter_messages.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/queue_messages.h"
#include "openflow/server/switch_messages.h"
#include "openflow/server/table_features.h"
#include "openflow/server/table_messages.h"

#define FLAGS_OFFSET 10

static size_t padding_size(uint8_t version)
{
    return version == OFP_VERSION_1_0 ? 0 : 4;
}

struct writer *multipart_start(struct multipart_reply *reply, const struct request *request,
                               enum ofp_multipart_type type)
{
    *reply = (struct multipart_reply){.channel = request->connection->channel};
    write_header(&reply->writer, request->version, OFPT_MULTIPART_REPLY, request->xid);
    write_u16(&reply->writer, type);
    write_zeros(&reply->writer, 2 + padding_size(request->version));
    reply->header_size = reply->item_start = reply->writer.size;
    return &reply->writer;
}

void multipart_flush(struct multipart_reply *reply)
{
    struct writer *writer = &reply->writer;
    size_t unfinished = writer->size - reply->item_start;

    if (reply->item_start == reply->header_size)
        return;
    store_be16(writer->bytes + FLAGS_OFFSET, OFPMPF_MORE);
    channel_send(reply->channel, writer->bytes, reply->item_start);
    memmove(writer->bytes + reply->header_size, writer->bytes + reply->item_start, unfinished);
    reply->item_start = reply->header_size;
    writer->size = reply->header_size + unfinished;
}

void multipart_end_item(struct multipart_reply *reply)
{
    if (reply->writer.size > OFP_MAX_MESSAGE_SIZE)
        multipart_flush(reply);
    reply->item_start = reply->writer.size;
}

void multipart_end_sized_item(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + reply->item_start, reply->writer.size - reply->item_start);
    multipart_end_item(reply);
}

enum openflow_error multipart_finish(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + FLAGS_OFFSET, 0);
    channel_send(reply->channel, reply->writer.bytes, reply->writer.size);
    multipart_abandon(reply);
    return ACCEPTED;
}

void multipart_abandon(struct multipart_reply *reply)
{
    free(reply->writer.bytes);
    reply->writer = (struct writer){0};
}

static const struct request_type types[] = {
    [OFPMP_DESC] = {switch_messages_serve_description, 0},
    [OFPMP_FLOW] = {flow_messages_serve_statistics, 40, MAY_BE_LONGER},
    [OFPMP_AGGREGATE] = {flow_messages_serve_aggregate, 40, MAY_BE_LONGER},
    [OFPMP_TABLE] = {table_messages_serve_statistics, 0},
    [OFPMP_PORT_STATS] = {port_messages_serve_statistics, 8},
    [OFPMP_QUEUE] = {queue_messages_serve_statistics, 8},
    [OFPMP_GROUP] = {group_messages_serve_statistics, 8},
    [OFPMP_GROUP_DESC] = {group_messages_serve_description, 0},
    [OFPMP_GROUP_FEATURES] = {group_messages_serve_features, 0},
    [OFPMP_METER] = {meter_messages_serve_statistics, 8},
    [OFPMP_METER_CONFIG] = {meter_messages_serve_config, 8},
    [OFPMP_METER_FEATURES] = {meter_messages_serve_features, 0},
    [OFPMP_TABLE_FEATURES] = {table_features_serve, 0, MAY_BE_LONGER},
    [OFPMP_PORT_DESC] = {port_messages_serve_description, 0},
    [OFPMP_TABLE_DESC] = {table_messages_serve_description, 0},
    [OFPMP_QUEUE_DESC] = {queue_messages_serve_description, 8},
    [OFPMP_FLOW_MONITOR] = {flow_monitors_serve, 0, MAY_BE_LONGER},
};

/* Open vSwitch lists ports this way in OpenFlow 1.0 too, when the features reply cannot hold them all. */
static bool version_has(uint8_t version, unsigned type)
{
    if (version == OFP_VERSION_1_0)
        return type <= OFPMP_QUEUE || type == OFPMP_PORT_DESC;
    return type <= (version == OFP_VERSION_1_3 ? OFPMP_PORT_DESC : OFPMP_FLOW_MONITOR);
}

enum openflow_error multipart_serve(struct request *request)
{
    uint16_t type = read_u16(&request->body);
    uint16_t flags = read_u16(&request->body);

    read_bytes(&request->body, padding_size(request->version));
    if (type == OFP_EXPERIMENTER)
        return REFUSED_REQUEST_BAD_EXPERIMENTER;
    if (!version_has(request->version, type))
        return REFUSED_REQUEST_BAD_MULTIPART;
    request->has_more = flags & OFPMPF_MORE;
    /* Only table features can be asked for in parts. */
    if (request->has_more && type != OFPMP_TABLE_FEATURES)
        return REFUSED_REQUEST_MULTIPART_OVERFLOW;
    if (type == OFPMP_TABLE || type == OFPMP_PORT_STATS || type == OFPMP_GROUP)
        offload_collect(request->datapath->offload);
    return request_serve_as(request, &types[type]);
}
