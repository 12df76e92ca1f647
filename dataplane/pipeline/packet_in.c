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

size_t packet_in_extras_size(const struct packet_in *packet_in)
{
    const struct continuation *continuation = &packet_in->continuation;

    return (continuation->actions.count + continuation->set.count) * sizeof(struct action) +
           continuation->n_stacked * sizeof(struct stack_entry) + packet_in->userdata_size;
}

void packet_in_place_extras(struct packet_in *packet_in, uint8_t *room)
{
    struct continuation *continuation = &packet_in->continuation;

    continuation->actions.items = (void *)room;
    continuation->set.items = continuation->actions.items + continuation->actions.count;
    continuation->stack = (void *)(continuation->set.items + continuation->set.count);
    packet_in->userdata = (void *)(continuation->stack + continuation->n_stacked);
}

struct sender {
    struct pipeline *pipeline;
    unsigned share;
    bool may_resume;
    const struct packet_in *description;
};

static void hand_over(void *context, struct rte_mbuf *frame)
{
    const struct sender *sender = context;
    const size_t frame_room = roundup(frame->pkt_len, _Alignof(struct action));
    const size_t extras_size = packet_in_extras_size(sender->description);
    struct handoff *queue = sender->pipeline->fabric->packet_ins;
    struct packet_in *copy = handoff_reserve(queue, sender->share, sizeof *copy + frame_room + extras_size);
    struct handoff_item item;

    if (!copy) {
        pipeline_drop(sender->pipeline, frame, DROP_PACKET_IN_FULL);
        return;
    }
    item = copy->item;
    *copy = *sender->description;
    copy->item = item;
    copy->size = frame->pkt_len;
    copy->can_resume &= sender->may_resume;
    frame_read(frame, 0, frame->pkt_len, copy->frame);
    memcpy(copy->frame + frame_room, sender->description->frame, extras_size);
    packet_in_place_extras(copy, copy->frame + frame_room);
    rte_pktmbuf_free(frame);
    handoff_send(queue, &copy->item);
}

static bool passes(struct pipeline *pipeline, struct packet *packet, const struct meter *meter)
{
    return !meter || metering_apply(pipeline, packet, meter);
}

/* OpenFlow 1.3.5, 7.2.1. A spanning tree in the controller still needs the BPDUs of a blocked port. */
bool packet_in_is_suppressed(const struct port_map *ports, const struct packet_in *description)
{
    const struct port *port = port_map_find(ports, packet_in_port_of(description));

    return is_miss(description->reason) && port && OBSERVE(&port->config) & PORT_CONFIG_NO_PACKET_IN;
}

void packet_in_send(struct pipeline *pipeline, struct packet *packet, const struct packet_in *description)
{
    const struct meter_table *meters = &pipeline->fabric->tables->meters;
    const enum packet_in_reason reason = description->reason;
    struct sender sender = {pipeline, .description = description};
    enum traffic_kind kind;

    if (packet_in_is_suppressed(pipeline->ports, description)) {
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_PACKET_IN);
        return;
    }
    if ((is_exception(reason) && !passes(pipeline, packet, RCU_OBSERVE(meters->slow_path))) ||
        !passes(pipeline, packet, RCU_OBSERVE(meters->controller)))
        return;
    parse_frame(packet, PARSE_ALL);
    kind = kind_of(packet, reason);
    sender.share = (packet_in_port(packet) * KINDS + kind) % HANDOFF_SHARES;
    sender.may_resume = kind != KIND_DISCOVERY && frame_queue(packet->mbuf) == 0;
    if (!gso_frame_is(packet->mbuf))
        hand_over(&sender, packet->mbuf);
    else if (gso_frame_split(packet->mbuf, hand_over, &sender))
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_BUFFER);
}

static enum packet_in_reason reason_for_output(const struct packet_origin *origin)
{
    if (origin->rule && flow_rule_is_table_miss(rule_at(origin->rule)))
        return PACKET_IN_TABLE_MISS;
    if (origin->flags & PACKET_IN_BUCKET)
        return PACKET_IN_GROUP;
    if (origin->table == TABLE_ALL)
        return PACKET_IN_PACKET_OUT;
    return origin->flags & PACKET_IN_SET ? PACKET_IN_ACTION_SET : PACKET_IN_APPLY_ACTION;
}

struct packet_in packet_in_describe_output(const struct packet_origin *origin, struct delivery delivery)
{
    return (struct packet_in){.cookie = origin->cookie,
                              .table = origin->table,
                              .reason = reason_for_output(origin),
                              .max_length = delivery.max_length,
                              .controller_id = delivery.controller_id};
}

struct packet_in packet_in_describe_exception(const struct pipeline *pipeline,
                                              const struct packet_origin *origin,
                                              enum packet_in_reason reason)
{
    const uint16_t length = OBSERVE(&pipeline->fabric->miss_send_length);

    /* Faucet sets a length of 0 to say that it wants no misses, and quotes these frames in ICMP errors. */
    return (struct packet_in){
        .cookie = origin->cookie,
        .table = origin->table,
        .reason = reason,
        .max_length = reason == PACKET_IN_INVALID_TTL && length == 0 ? OUTPUT_WHOLE_FRAME : length};
}

static struct packet_origin origin_of(const struct pipeline *pipeline, const struct packet *packet)
{
    const uint8_t flags = packet->flags & (PACKET_IN_BUCKET | PACKET_IN_SET);

    return (struct packet_origin){packet->rule && !flags ? OBSERVE(&rule_at(packet->rule)->cookie)
                                                         : UINT64_MAX,
                                  packet->rule, pipeline->table, flags};
}

static void send_from_burst(struct pipeline *pipeline, struct packet *packet, struct packet_in *description)
{
    description->context.in_port = packet->key.in_port;
    description->context.metadata = packet->key.metadata;
    description->context.tunnel_id = packet->key.tunnel_id;
    packet_in_send(pipeline, packet, description);
}

void packet_in_for_output(struct pipeline *pipeline, struct packet *packet, struct delivery delivery)
{
    const struct packet_origin origin = origin_of(pipeline, packet);
    struct packet_in description = packet_in_describe_output(&origin, delivery);

    if (packet->rule && !(packet->flags & PACKET_IN_BUCKET)) {
        const struct program *program = rule_payload(packet->rule);

        /* The action set must be empty, or be just this rule's. */
        description.can_resume = program_only_asks_controller(program) &&
                                 packet->n_written == (packet->flags & PACKET_IN_SET ? 1 : 0) &&
                                 packet->n_written == program->instructions.write.count;
    }
    send_from_burst(pipeline, packet, &description);
}

void packet_in_for_exception(struct pipeline *pipeline, struct packet *packet, enum packet_in_reason reason)
{
    const struct packet_origin origin = origin_of(pipeline, packet);
    struct packet_in description = packet_in_describe_exception(pipeline, &origin, reason);

    description.can_resume = reason == PACKET_IN_UNMATCHED && packet->n_written == 0;
    send_from_burst(pipeline, packet, &description);
}
