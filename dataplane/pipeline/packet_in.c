#include "pipeline/packet_in.h"

#include <knit/claim_table.h>

#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/metering.h"
#include "pipeline/parse.h"
#include "tables/flow.h"

#define ETH_P_BDDP 0x8942 /* the broadcast LLDP of ONOS and Floodlight */

/* Each port has a share of the queues for each of these, so that a storm of one starves no other. */
enum traffic_kind {
    KIND_DISCOVERY,
    KIND_ADDRESS_RESOLUTION,
    KIND_EXCEPTION,
    KIND_OTHER,
    KINDS,
};

static bool is_miss(enum packet_in_reason reason)
{
    return reason == PACKET_IN_TABLE_MISS || reason == PACKET_IN_UNMATCHED;
}

static bool is_exception(enum packet_in_reason reason)
{
    return is_miss(reason) || reason == PACKET_IN_INVALID_TTL;
}

static enum traffic_kind kind_of(const struct packet *packet, enum packet_in_reason reason)
{
    uint16_t type = packet_eth_type(packet);

    if (type == ETH_P_LLDP || type == ETH_P_BDDP || type == CLAIM_HDDP_ETHERTYPE ||
        mac_is_reserved_for_bridges(packet->key.eth_dst))
        return KIND_DISCOVERY;
    if (type == ETH_P_ARP || packet->key.headers & KEY_HAS_NEIGHBOUR)
        return KIND_ADDRESS_RESOLUTION;
    return is_exception(reason) ? KIND_EXCEPTION : KIND_OTHER;
}

struct origin {
    struct pipeline *pipeline;
    unsigned share;
    struct packet_in context;
};

static void hand_over(void *context, struct rte_mbuf *frame)
{
    struct origin *origin = context;
    struct handoff *queue = origin->pipeline->fabric->packet_ins;
    struct packet_in *copy = handoff_reserve(queue, origin->share, sizeof *copy + frame->pkt_len);

    if (!copy) {
        pipeline_drop(origin->pipeline, frame, DROP_PACKET_IN_FULL);
        return;
    }
    origin->context.item = copy->item;
    origin->context.size = frame->pkt_len;
    *copy = origin->context;
    frame_read(frame, 0, frame->pkt_len, copy->frame);
    rte_pktmbuf_free(frame);
    handoff_send(queue, &copy->item);
}

static bool passes(struct pipeline *pipeline, struct packet *packet, const struct meter *meter)
{
    return !meter || metering_apply(pipeline, packet, meter);
}

static void send_in(struct pipeline *pipeline, struct packet *packet, struct packet_in context)
{
    const struct port *port = port_map_find(pipeline->ports, packet_in_port(packet));
    const struct meter_table *meters = &pipeline->fabric->tables->meters;
    struct origin origin = {pipeline, 0, context};
    enum traffic_kind kind;

    /* OpenFlow 1.3.5, 7.2.1. A spanning tree in the controller still needs the BPDUs of a blocked port. */
    if (is_miss(context.reason) && port && OBSERVE(&port->config) & PORT_CONFIG_NO_PACKET_IN) {
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_PACKET_IN);
        return;
    }
    if ((is_exception(context.reason) && !passes(pipeline, packet, RCU_OBSERVE(meters->slow_path))) ||
        !passes(pipeline, packet, RCU_OBSERVE(meters->controller)))
        return;
    parse_frame(packet, PARSE_ALL);
    kind = kind_of(packet, context.reason);
    origin.share = (packet_in_port(packet) * KINDS + kind) % HANDOFF_SHARES;
    origin.context.context.metadata = packet->key.metadata;
    origin.context.context.tunnel_id = packet->key.tunnel_id;
    origin.context.context.in_port = packet->key.in_port;
    origin.context.can_resume &= kind != KIND_DISCOVERY && frame_queue(packet->mbuf) == 0;
    if (!gso_frame_is(packet->mbuf))
        hand_over(&origin, packet->mbuf);
    else if (gso_frame_split(packet->mbuf, hand_over, &origin))
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_BUFFER);
}

static enum packet_in_reason reason_for_output(const struct packet *packet)
{
    if (packet->rule && flow_rule_is_table_miss(rule_at(packet->rule)))
        return PACKET_IN_TABLE_MISS;
    if (packet->flags & PACKET_IN_BUCKET)
        return PACKET_IN_GROUP;
    if (!packet->rule)
        return PACKET_IN_PACKET_OUT;
    return packet->flags & PACKET_IN_SET ? PACKET_IN_ACTION_SET : PACKET_IN_APPLY_ACTION;
}

static struct packet_in describe(const struct pipeline *pipeline, const struct packet *packet,
                                 enum packet_in_reason reason, uint16_t max_length)
{
    bool has_cookie = packet->rule && !(packet->flags & (PACKET_IN_BUCKET | PACKET_IN_SET));

    return (struct packet_in){.cookie = has_cookie ? OBSERVE(&rule_at(packet->rule)->cookie) : UINT64_MAX,
                              .table =
                                  packet->rule || reason == PACKET_IN_UNMATCHED ? pipeline->table : TABLE_ALL,
                              .reason = reason,
                              .max_length = max_length};
}

void packet_in_for_output(struct pipeline *pipeline, struct packet *packet, struct delivery delivery)
{
    struct packet_in context = describe(pipeline, packet, reason_for_output(packet), delivery.max_length);

    context.controller_id = delivery.controller_id;
    if (packet->rule && !(packet->flags & PACKET_IN_BUCKET)) {
        const struct program *program = rule_payload(packet->rule);

        /* The action set must be empty, or be just this rule's. */
        context.can_resume = program_only_asks_controller(program) &&
                             packet->n_written == (packet->flags & PACKET_IN_SET ? 1 : 0) &&
                             packet->n_written == program->instructions.write.count;
    }
    send_in(pipeline, packet, context);
}

void packet_in_for_exception(struct pipeline *pipeline, struct packet *packet, enum packet_in_reason reason)
{
    struct packet_in context =
        describe(pipeline, packet, reason, OBSERVE(&pipeline->fabric->miss_send_length));

    /* Faucet sets a length of 0 to say that it wants no misses, and quotes these frames in ICMP errors. */
    if (reason == PACKET_IN_INVALID_TTL && context.max_length == 0)
        context.max_length = OUTPUT_WHOLE_FRAME;
    context.can_resume = reason == PACKET_IN_UNMATCHED && packet->n_written == 0;
    send_in(pipeline, packet, context);
}
