#include "openflow/server/multipart_types.h"

#include "openflow/server/flow_monitors.h"
#include "openflow/server/flow_statistics.h"
#include "openflow/server/group_messages.h"
#include "openflow/server/meter_messages.h"
#include "openflow/server/multipart.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/queue_messages.h"
#include "openflow/server/switch_messages.h"
#include "openflow/server/table_features.h"
#include "openflow/server/table_messages.h"

static enum openflow_error serve_group_statistics(struct request *request)
{
    offload_collect(request->datapath->offload);
    return group_messages_serve_statistics(request);
}

static const struct request_type types[] = {
    [OFPMP_DESC] = {switch_messages_serve_description, 0},
    [OFPMP_FLOW] = {flow_statistics_serve_description, 40, MAY_BE_LONGER},
    [OFPMP_AGGREGATE] = {flow_statistics_serve_aggregate, 40, MAY_BE_LONGER},
    [OFPMP_TABLE] = {table_messages_serve_statistics, 0},
    [OFPMP_PORT_STATS] = {port_messages_serve_statistics, 8},
    [OFPMP_QUEUE] = {queue_messages_serve_statistics, 8},
    [OFPMP_GROUP] = {serve_group_statistics, 8},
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
    [OFPMP_FLOW_STATS] = {flow_statistics_serve_counts, 40, MAY_BE_LONGER},
    [OFPMP_BUNDLE_FEATURES] = {switch_messages_serve_bundle_features, 8, MAY_BE_LONGER},
};

static const struct request_type changed_in_1_5[ARRAY_SIZE(types)] = {
    [OFPMP_GROUP_DESC] = {group_messages_serve_description, 8},
    [OFPMP_PORT_DESC] = {port_messages_serve_description, 8},
};

static const struct extension_type extensions[] = {
    {NX_EXPERIMENTER_ID, NXST_FLOW, OFP_VERSION_1_0, {flow_statistics_serve_description, 8, MAY_BE_LONGER}},
    {NX_EXPERIMENTER_ID,
     NXST_AGGREGATE,
     OFP_VERSION_1_0,
     {flow_statistics_serve_aggregate, 8, MAY_BE_LONGER}},
    {NX_EXPERIMENTER_ID, NXST_FLOW_MONITOR, OFP_VERSION_1_0, {flow_monitors_serve, 0, MAY_BE_LONGER}},
    {NX_EXPERIMENTER_ID, NXST_GROUP, OFP_VERSION_1_0, {serve_group_statistics, 8}},
    {NX_EXPERIMENTER_ID, NXST_GROUP_DESC, OFP_VERSION_1_0, {group_messages_serve_description, 8}},
    {NX_EXPERIMENTER_ID, NXST_GROUP_FEATURES, OFP_VERSION_1_0, {group_messages_serve_features, 0}},
    {ONF_EXPERIMENTER_ID, ONFST_FLOW_MONITOR, OFP_VERSION_1_3, {flow_monitors_serve, 0, MAY_BE_LONGER}},
};

/* Open vSwitch lists ports this way in OpenFlow 1.0 too, when the features reply cannot hold them all. */
static bool version_has(uint8_t version, unsigned type)
{
    if (version == OFP_VERSION_1_0)
        return type <= OFPMP_QUEUE || type == OFPMP_PORT_DESC;
    if (version >= OFP_VERSION_1_5)
        return type < ARRAY_SIZE(types) && types[type].serve;
    return type <= (version == OFP_VERSION_1_3 ? OFPMP_PORT_DESC : OFPMP_FLOW_MONITOR);
}

enum openflow_error multipart_types_serve(struct request *request)
{
    uint16_t type = read_u16(&request->body);
    uint16_t flags = read_u16(&request->body);

    read_bytes(&request->body, multipart_padding_size(request->version));
    if (type != OFP_EXPERIMENTER && !version_has(request->version, type))
        return REFUSED_REQUEST_BAD_MULTIPART;
    request->has_more = flags & OFPMPF_MORE;
    /* Only table features can be asked for in parts. */
    if (request->has_more && type != OFPMP_TABLE_FEATURES)
        return REFUSED_REQUEST_MULTIPART_OVERFLOW;
    if (type == OFP_EXPERIMENTER)
        return request_serve_extension(request, extensions, ARRAY_SIZE(extensions),
                                       request->version == OFP_VERSION_1_0 ? 4 : 0);
    if (type == OFPMP_TABLE || type == OFPMP_PORT_STATS)
        offload_collect(request->datapath->offload);
    if (request->version >= OFP_VERSION_1_5 && changed_in_1_5[type].serve)
        return request_serve_as(request, &changed_in_1_5[type]);
    return request_serve_as(request, &types[type]);
}
