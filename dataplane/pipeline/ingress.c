#include "pipeline/ingress.h"

#include "pipeline/capture.h"
#include "pipeline/frame.h"
#include "pipeline/instructions.h"
#include "pipeline/marks.h"
#include "pipeline/parse.h"
#include "pipeline/parse_extensions.h"
#include "pipeline/port_filter.h"
#include "pipeline/translate.h"
#include "pipeline/walk.h"
#include "pipeline/walk_translated.h"

/* Returns how many packets it has made of the frames. */
static ALWAYS_INLINE unsigned admit(enum parse_depth depth, struct pipeline *pipeline, struct port *port,
                                    struct rte_mbuf **frames, unsigned n)
{
    struct port_worker *own = &port->per_worker[pipeline->worker_id];
    struct packet *packet = pipeline->packets;
    const uint16_t in_port = port->number;
    uint64_t bytes = 0;

    for (unsigned i = 0; depth != PARSE_NOTHING && i < n; i++)
        __builtin_prefetch(rte_pktmbuf_mtod(frames[i], void *));
    for (unsigned i = 0; i < n; i++) {
        struct rte_mbuf *frame = frames[i];

        bytes += frame->pkt_len;
        if (UNLIKELY(frame->data_len < ETH_HLEN)) {
            count_add(&own->malformed, 1);
            pipeline_drop(pipeline, frame, DROP_RUNT);
            continue;
        }
        packet_init(packet, frame, in_port);
        if (depth != PARSE_NOTHING && UNLIKELY(!parse_frame_quickly(packet, depth)))
            count_add(&own->malformed, 1);
        packet++;
    }
    counter_add(&own->received, n, bytes);
    return packet - pipeline->packets;
}

/* While no rule looks into frames, those of one port all fare alike. If that is a plain output they need no
 * packets made of them. False, with nothing done, otherwise. */
static bool patch_through(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    const struct flow_key *key = &pipeline->packets[0].key;
    const struct program *program;
    unsigned shortest = ETH_HLEN;
    uint64_t bytes = 0;
    uint32_t rule;

    packet_init(&pipeline->packets[0], frames[0], port->number);
    classifier_lookup(&pipeline->fabric->tables->flow_tables[0].classifier, &key, 1, &rule);
    program = rule_payload(rule);
    if (!program || program->instructions.effects || program->apply.steps.chosen != STEP_OUTPUT ||
        program->apply.steps.port == port->number)
        return false;
    for (unsigned i = 0; i < n; i++) {
        bytes += frames[i]->pkt_len;
        shortest = MIN(shortest, frames[i]->data_len);
    }
    if (UNLIKELY(shortest < ETH_HLEN))
        return false;
    counter_add(&port->per_worker[pipeline->worker_id].received, n, bytes);
    count_add(&pipeline->counters->by_table[0].lookups, n);
    counter_add(&pipeline->counters->by_rule[rule], n, bytes);
    output_send(pipeline, port_map_find(pipeline->ports, program->apply.steps.port), frames, n);
    return true;
}

/* Drops the frames that the port's configuration keeps out. Returns how many are left. */
static unsigned filter(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    struct port_worker *own = &port->per_worker[pipeline->worker_id];
    const unsigned config = OBSERVE(&port->config);
    unsigned kept = 0;

    for (unsigned i = 0; i < n; i++) {
        if (port_filter_admits(config, frames[i])) {
            frames[kept++] = frames[i];
            continue;
        }
        counter_add(&own->received, 1, frames[i]->pkt_len);
        pipeline_drop(pipeline, frames[i], DROP_NO_RECEIVE);
    }
    count_add(&own->receive_drops, n - kept);
    return kept;
}

/* Returns how many packets are left. */
static unsigned drop_fragments(struct pipeline *pipeline, unsigned n)
{
    unsigned kept = 0;

    for (const struct packet *packet = pipeline->packets; packet < pipeline->packets + n; packet++) {
        if (packet->ip_traits & IP_FRAGMENT)
            pipeline_drop(pipeline, packet->mbuf, DROP_FRAGMENT);
        else
            memmove(&pipeline->packets[kept++], packet, sizeof *packet);
    }
    return kept;
}

void ingress_receive(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    const struct fabric *fabric = pipeline->fabric;
    unsigned depth = OBSERVE(&fabric->tables->parse_need.depth);
    bool drops_fragments = OBSERVE(&fabric->drops_fragments);
    bool uses_tables = OBSERVE(&fabric->mode) != FORWARD_ALL_NORMALLY;
    const struct mark_table *marks = OBSERVE(&port->marks);

    pipeline->now_ns = 0;
    if (UNLIKELY(OBSERVE(&port->is_captured)))
        capture_frames(pipeline->fabric, port, false, frames, n);
    if (UNLIKELY(OBSERVE(&port->config) & PORT_CONFIG_FILTERS) &&
        (n = filter(pipeline, port, frames, n)) == 0)
        return;
    depth = MAX(depth, drops_fragments ? PARSE_ALL : port->least_depth);
    if (depth == PARSE_NOTHING && uses_tables && patch_through(pipeline, port, frames, n))
        return;
    if (depth == PARSE_NOTHING)
        n = admit(PARSE_NOTHING, pipeline, port, frames, n);
    else if (depth == PARSE_LINK)
        n = admit(PARSE_LINK, pipeline, port, frames, n);
    else
        n = admit(PARSE_ALL, pipeline, port, frames, n);

    if (UNLIKELY(drops_fragments))
        n = drop_fragments(pipeline, n);
    if (UNLIKELY(!uses_tables)) {
        for (unsigned i = 0; i < n; i++)
            instructions_forward_normally(pipeline, &pipeline->packets[i]);
    } else if (UNLIKELY(depth == PARSE_EXTENDED)) {
        walk_translated(pipeline, n);
    } else if (LIKELY(!marks) || (n = marks_follow(pipeline, marks, n)) > 0) {
        walk_burst(pipeline, n);
    }
    output_flush(pipeline);
}

/* False if there are no mbufs for it. */
static bool make_packet(struct pipeline *pipeline, const uint8_t *bytes, size_t size,
                        const struct flow_key *context, struct packet *packet)
{
    struct rte_mbuf *frame = frame_create(pipeline->fabric->pool, bytes, size);

    if (!frame)
        return false;
    memset(packet, 0, sizeof *packet);
    packet_init(packet, frame, be16toh(context->in_port));
    field_copy_context(&packet->key, context);
    packet->key.actset_output = htobe16(PORT_UNSET);
    parse_frame(packet, PARSE_ALL);
    pipeline->now_ns = 0;
    return true;
}

bool ingress_restore(struct pipeline *pipeline, const struct packet_in *packet_in, struct packet *packet)
{
    if (!make_packet(pipeline, packet_in->frame, packet_in->size, &packet_in->context, packet))
        return false;
    if (OBSERVE(&pipeline->fabric->tables->parse_need.depth) == PARSE_EXTENDED)
        parse_extensions(packet);
    return true;
}

void ingress_packet_out(struct pipeline *pipeline, const uint8_t *frame, size_t size,
                        const struct flow_key *context, struct action_list actions)
{
    struct packet packet;

    if (make_packet(pipeline, frame, size, context, &packet))
        translate_packet_out(pipeline, &packet, context, actions);
    else
        count_add(&pipeline->drops[DROP_NO_BUFFER], 1);
    output_flush(pipeline);
}

void ingress_resume(struct pipeline *pipeline, const struct packet_in *packet_in)
{
    struct packet packet;

    if (!make_packet(pipeline, packet_in->frame, packet_in->size, &packet_in->context, &packet))
        count_add(&pipeline->drops[DROP_NO_BUFFER], 1);
    else if (packet_in->is_paused)
        translate_continuation(pipeline, &packet, packet_in);
    else
        translate_from_table(pipeline, &packet, &packet_in->context, packet_in->table, NULL);
    output_flush(pipeline);
}
