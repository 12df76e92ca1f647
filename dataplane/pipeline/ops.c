#include "pipeline/ops.h"

#include "pipeline/frame.h"
#include "pipeline/metering.h"
#include "pipeline/output.h"
#include "pipeline/rewrite.h"

static void count_drop(struct op_run *run, enum drop reason)
{
    if (run->observer)
        run->observer->drop(run->observer, reason);
    else
        count_add(&run->pipeline->drops[reason], 1);
}

static void release(struct packet *packet)
{
    rte_pktmbuf_free(packet->mbuf);
    packet->mbuf = NULL;
}

void ops_finish(struct op_run *run)
{
    while (run->n_clones > 0)
        release(&run->clones[--run->n_clones]);
    run->packet = run->original;
    release(run->packet);
}

void ops_abandon(struct op_run *run, enum drop reason)
{
    if (!work_was_stopped(run->original))
        count_drop(run, reason);
    run->original->work = WORK_STOPPED;
    ops_finish(run);
}

/* The copy has no mbuf if the packet has none, or if the pool has run out. */
static void copy_packet(struct op_run *run, struct packet *copy)
{
    const struct packet *packet = run->packet;

    *copy = *packet;
    if (!packet->mbuf)
        return;
    output_charge_copy(copy);
    copy->mbuf = run->observer ? frame_copy(run->pipeline->fabric->pool, packet->mbuf)
                               : output_copy_frame(run->pipeline, packet->mbuf);
    if (!copy->mbuf && run->observer)
        count_drop(run, DROP_NO_BUFFER);
}

static void send_to(struct pipeline *pipeline, struct packet *packet, uint16_t port)
{
    if (port_number_is_physical(port))
        output_to_port(pipeline, packet, port);
    else
        output_to_reserved(pipeline, packet, port, (struct delivery){0});
}

struct truncation {
    struct pipeline *pipeline;
    struct packet *packet;
    const struct op *op;
};

static void send_truncated(void *context, struct rte_mbuf *frame)
{
    const struct truncation *truncation = context;
    struct packet *packet = truncation->packet;

    packet->mbuf = frame;
    if (frame->pkt_len > truncation->op->output.max_size)
        frame_truncate(frame, truncation->op->output.max_size);
    if (truncation->op->output.max_size < ETH_ZLEN)
        packet->flags &= ~PACKET_NEEDS_PADDING;
    send_to(truncation->pipeline, packet, truncation->op->output.port);
}

static void output(struct op_run *run, struct packet *packet, const struct op *op)
{
    struct truncation truncation = {run->pipeline, packet, op};
    struct rte_mbuf *frame = packet->mbuf;

    packet->key.in_port = htobe16(op->output.in_port);
    if (run->observer) {
        run->observer->output(run->observer, packet, op->output.port, op->output.max_size);
        rte_pktmbuf_free(frame);
    } else if (!op->output.max_size) {
        send_to(run->pipeline, packet, op->output.port);
    } else if (!gso_frame_is(frame)) {
        send_truncated(&truncation, frame);
    } else {
        packet->flags &= ~PACKET_IS_JOINED; /* its segments are not */
        if (!gso_frame_split(frame, send_truncated, &truncation))
            count_drop(run, DROP_NO_BUFFER);
        rte_pktmbuf_free(frame);
    }
}

static void send_in(struct op_run *run, struct packet *packet, const struct packet_in *packet_in)
{
    packet->key.in_port = packet_in->context.in_port;
    if (run->observer) {
        run->observer->packet_in(run->observer, packet, packet_in);
        rte_pktmbuf_free(packet->mbuf);
    } else if (!(packet->flags & PACKET_NEEDS_PREPARING) || output_prepare(run->pipeline, packet)) {
        packet_in_send(run->pipeline, packet, packet_in);
    }
}

static void dispose_of_copy(struct op_run *run, const struct op *op)
{
    struct packet *packet = run->packet;
    struct packet copy;

    if (!op->is_last)
        copy_packet(run, packet = &copy);
    if (packet->mbuf && op->kind == OP_OUTPUT)
        output(run, packet, op);
    else if (packet->mbuf)
        send_in(run, packet, (const void *)(op + 1));
    packet->mbuf = NULL;
    run->packet->work = packet->work;
}

void ops_count_hop(struct op_run *run, uint32_t hop)
{
    struct table_counters *counters = run->pipeline->counters;

    count_add(&counters->by_table[path_hop_table(hop)].lookups, 1);
    count_add(&counters->by_table[path_hop_table(hop)].misses, !path_hop_rule(hop));
    counter_add(&counters->by_rule[path_hop_rule(hop)], 1, run->original->length);
}

static void run_on_packet(struct op_run *run, const struct op *op)
{
    struct packet *packet = run->packet;
    enum drop drop;

    switch (op->kind) {
    case OP_REWRITE:
        if ((drop = rewrite(packet, &op->action))) {
            count_drop(run, drop);
            release(packet);
        }
        break;
    case OP_METER:
        if (!run->observer && !metering_apply(run->pipeline, packet, op->meter))
            packet->mbuf = NULL;
        break;
    case OP_COUNT:
        counter_add(op->counter, 1, run->original->length);
        break;
    case OP_COUNT_HOP:
        ops_count_hop(run, op->hop);
        break;
    case OP_DROP:
        packet->work += WORK_PER_COPY; /* as if it had been made */
        count_drop(run, op->reason);
        break;
    case OP_OUTPUT:
    case OP_PACKET_IN:
        dispose_of_copy(run, op);
        break;
    default:
        break;
    }
}

void ops_run(struct op_run *run, const struct op *ops, unsigned count)
{
    for (const struct op *op = ops; op < ops + count; op += 1 + op->n_parts) {
        if (UNLIKELY(work_is_spent(run->original))) {
            ops_abandon(run, DROP_TOO_MUCH_WORK);
            return;
        }
        run->packet->work = run->original->work;
        if (op->kind == OP_CLONE) {
            copy_packet(run, &run->clones[run->n_clones]);
            run->packet = &run->clones[run->n_clones++];
        } else if (op->kind == OP_END_CLONE) {
            release(run->packet);
            run->packet = --run->n_clones > 0 ? &run->clones[run->n_clones - 1] : run->original;
            continue;
        } else if (run->packet->mbuf) {
            run_on_packet(run, op);
        }
        run->original->work = run->packet->work;
    }
}
