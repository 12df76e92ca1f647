#include "openflow/server/switch_messages.h"

#include <inttypes.h>
#include <rte_version.h>

#include "base/rcu.h"
#include "openflow/codec/codec_1_0.h"
#include "openflow/server/multipart.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/receipt.h"

#define CAPABILITIES (OFPC_FLOW_STATS | OFPC_TABLE_STATS | OFPC_PORT_STATS | OFPC_QUEUE_STATS)
#define OFPC10_ARP_MATCH_IP (1 << 7)
#define PORT_SIZE_1_0 48
#define CUSTOMARY_MAX_LENGTH 65534 /* OpenFlow reserves it, but users give it to `ovs-ofctl monitor` */

static void write_features_1_0(struct writer *reply, const struct port_list *ports)
{
    write_u32(reply, CAPABILITIES | OFPC10_ARP_MATCH_IP);
    write_u32(reply, (1U << OFPAT10_TYPES) - 1);
    for (unsigned i = 0; i < ports->count && reply->size + PORT_SIZE_1_0 <= OFP_MAX_MESSAGE_SIZE; i++)
        port_messages_write_description(reply, switch_port_of(ports->ports[i]));
}

enum openflow_error switch_messages_serve_features(struct request *request)
{
    struct writer *reply = request_start_reply(request, OFPT_FEATURES_REPLY);

    write_u64(reply, request->datapath->id);
    write_u32(reply, request->state->settings->n_buffers);
    write_u8(reply, N_TABLES);
    write_zeros(reply, 3); /* a main connection */
    if (request->version == OFP_VERSION_1_0) {
        write_features_1_0(reply, datapath_ports(request->datapath));
    } else {
        write_u32(reply, CAPABILITIES | OFPC_GROUP_STATS |
                             (request->version >= OFP_VERSION_1_5 ? OFPC_BUNDLES | OFPC_FLOW_MONITORING : 0));
        write_zeros(reply, 4);
    }
    return request_send_reply(request);
}

/* It must not resemble Open vSwitch's, or controllers expect all of that switch's extensions. */
enum openflow_error switch_messages_serve_description(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_DESC);
    char id[OFP_SERIAL_NUM_LEN];

    snprintf(id, sizeof id, "%016" PRIx64, request->datapath->id);
    write_text(writer, "Knit", OFP_DESC_STR_LEN);
    write_text(writer, "knitd", OFP_DESC_STR_LEN);
    write_text(writer, KNIT_VERSION, OFP_DESC_STR_LEN);
    write_text(writer, id, OFP_SERIAL_NUM_LEN);
    write_text(writer, rte_version(), OFP_DESC_STR_LEN);
    return multipart_finish(&reply);
}

enum openflow_error switch_messages_serve_bundle_features(struct request *request)
{
    uint32_t flags = read_u32(&request->body);
    struct multipart_reply reply;
    struct writer *writer;

    if (flags & OFPBF_TIME_SET_SCHED)
        return REFUSED_REQUEST_BAD_SCHEDULE;
    writer = multipart_start(&reply, request, OFPMP_BUNDLE_FEATURES);
    write_u16(writer, OFPBF_ATOMIC | OFPBF_ORDERED);
    write_zeros(writer, 6);
    return multipart_finish(&reply);
}

enum openflow_error switch_messages_serve_get_config(struct request *request)
{
    struct writer *reply = request_start_reply(request, OFPT_GET_CONFIG_REPLY);
    uint16_t flags = request->state->reports_nx_match ? OFPC_FRAG_NX_MATCH : OFPC_FRAG_NORMAL;

    if (request->datapath->fabric.drops_fragments)
        flags = OFPC_FRAG_DROP;
    if (request->version == OFP_VERSION_1_0 &&
        request->connection->notice_masks[NOTICE_PACKET_IN][true] & 1U << PACKET_IN_INVALID_TTL)
        flags |= OFPC_INVALID_TTL_TO_CONTROLLER;
    write_u16(reply, flags);
    write_u16(reply, request->datapath->fabric.miss_send_length);
    return request_send_reply(request);
}

/* Open vSwitch takes this flag of OpenFlow 1.1 in 1.0 too, for the one connection. */
static void set_invalid_ttl_flag(struct connection *connection, bool is_set)
{
    uint32_t *mask = &connection->notice_masks[NOTICE_PACKET_IN][true];

    *mask = (*mask & ~(1U << PACKET_IN_INVALID_TTL)) | (uint32_t)is_set << PACKET_IN_INVALID_TTL;
    connection_note_wishes(connection->state);
}

enum openflow_error switch_messages_serve_set_config(struct request *request)
{
    bool is_1_0 = request->version == OFP_VERSION_1_0;
    uint16_t flags = read_u16(&request->body);
    uint16_t length = read_u16(&request->body);
    uint16_t mode = is_1_0 ? flags & ~OFPC_INVALID_TTL_TO_CONTROLLER : flags;

    if (mode != OFPC_FRAG_NORMAL && mode != OFPC_FRAG_DROP && mode != OFPC_FRAG_NX_MATCH)
        return REFUSED_CONFIG_BAD_FLAGS;
    if (length > OFPCML_MAX && length < CUSTOMARY_MAX_LENGTH && !is_1_0)
        return REFUSED_CONFIG_BAD_LENGTH;
    if (is_1_0)
        set_invalid_ttl_flag(request->connection, flags & OFPC_INVALID_TTL_TO_CONTROLLER);
    request->state->reports_nx_match = mode == OFPC_FRAG_NX_MATCH;
    PUBLISH(&request->datapath->fabric.drops_fragments, mode == OFPC_FRAG_DROP);
    PUBLISH(&request->datapath->fabric.miss_send_length, length);
    STORE_HOOK_CALL(request->tables->store_hooks, note_configuration);
    offload_refresh(request->datapath->offload);
    return ACCEPTED;
}

/* Earlier requests have been served; this waits for the packets that saw the tables before them. */
enum openflow_error switch_messages_serve_barrier(struct request *request)
{
    offload_settle(request->datapath->offload);
    rcu_synchronize();
    request_start_reply(request, OFPT_BARRIER_REPLY);
    return receipt_send(request);
}
