#include "openflow/server/request_types.h"

#include "openflow/server/async_messages.h"
#include "openflow/server/flow_messages.h"
#include "openflow/server/group_messages.h"
#include "openflow/server/meter_messages.h"
#include "openflow/server/multipart_types.h"
#include "openflow/server/packet_out_messages.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/queue_messages.h"
#include "openflow/server/role_messages.h"
#include "openflow/server/switch_messages.h"
#include "openflow/server/table_messages.h"

/* As in OpenFlow 1.3, or in the first version that has it. */
static const struct request_type types[OFPT_BUNDLE_ADD_MESSAGE + 1] = {
    [OFPT_FEATURES_REQUEST] = {switch_messages_serve_features, 0},
    [OFPT_GET_CONFIG_REQUEST] = {switch_messages_serve_get_config, 0},
    [OFPT_SET_CONFIG] = {switch_messages_serve_set_config, 4},
    [OFPT_PACKET_OUT] = {packet_out_messages_serve, 16, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_FLOW_MOD] = {flow_messages_serve_mod, 48, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_GROUP_MOD] = {group_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 32, CHANGES_SWITCH},
    [OFPT_TABLE_MOD] = {table_messages_serve_mod, 8, CHANGES_SWITCH},
    [OFPT_MULTIPART_REQUEST] = {multipart_types_serve, 8, MAY_BE_LONGER},
    [OFPT_BARRIER_REQUEST] = {switch_messages_serve_barrier, 0},
    [OFPT_QUEUE_GET_CONFIG_REQUEST] = {queue_messages_serve_config, 8},
    [OFPT_ROLE_REQUEST] = {role_messages_serve, 16},
    [OFPT_GET_ASYNC_REQUEST] = {async_messages_serve_get, 0},
    [OFPT_SET_ASYNC] = {async_messages_serve_set, 24},
    [OFPT_METER_MOD] = {meter_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
};

static const struct request_type changed_in_1_0[ARRAY_SIZE(types)] = {
    [OFPT_PACKET_OUT] = {packet_out_messages_serve, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_FLOW_MOD] = {flow_messages_serve_mod, 64, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 24, CHANGES_SWITCH},
    [OFPT_MULTIPART_REQUEST] = {multipart_types_serve, 4, MAY_BE_LONGER},
    [OFPT_QUEUE_GET_CONFIG_REQUEST] = {queue_messages_serve_config, 4},
};

static const struct request_type changed_in_1_4[ARRAY_SIZE(types)] = {
    [OFPT_PORT_MOD] = {port_messages_serve_mod, 24, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_TABLE_MOD] = {table_messages_serve_mod, 8, MAY_BE_LONGER | CHANGES_SWITCH},
    [OFPT_SET_ASYNC] = {async_messages_serve_set_properties, 0, MAY_BE_LONGER},
};

static const struct request_type changed_in_1_5[ARRAY_SIZE(types)] = {
    [OFPT_GROUP_MOD] = {group_messages_serve_mod, 16, MAY_BE_LONGER | CHANGES_SWITCH},
};

const struct request_type *request_types_find(const uint8_t *message)
{
    enum ofp_type type;

    if (!wire_type_of(message, &type) || !types[type].serve)
        return NULL;
    if (message[0] == OFP_VERSION_1_0 && changed_in_1_0[type].serve)
        return &changed_in_1_0[type];
    if (message[0] >= OFP_VERSION_1_5 && changed_in_1_5[type].serve)
        return &changed_in_1_5[type];
    if (message[0] >= OFP_VERSION_1_4 && changed_in_1_4[type].serve)
        return &changed_in_1_4[type];
    return &types[type];
}

enum openflow_error request_types_check_for_bundle(const uint8_t *message)
{
    const struct request_type *type = request_types_find(message);

    if (!type || !(type->traits & CHANGES_SWITCH))
        return REFUSED_BUNDLE_UNSUPPORTED;
    return request_type_fits(type, load_be16(message + 2) - OFP_HEADER_SIZE) ? ACCEPTED
                                                                             : REFUSED_BUNDLE_BAD_LENGTH;
}
