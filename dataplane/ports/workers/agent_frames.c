#include "ports/workers/agent_frames.h"

#include "lib/memory.h"
#include "node/command_streams.h"
#include "pipeline/capture.h"
#include "pipeline/output.h"
#include "ports/drivers/kernel_frames.h"

/* So that a frame which the device will never take cannot hold up data for long. */
#define PATIENCE_NS (20 * NS_PER_MS)

/* A receive queue that is emptied more often than this is keeping up. */
#define STANDING_BACKLOG_NS (2 * NS_PER_MS)

static bool is_claimed(const struct claim *claim, const struct rte_mbuf *frame)
{
    return claim_classify(claim, rte_pktmbuf_mtod(frame, const uint8_t *), frame->data_len) != CLAIM_NONE;
}

/* Without remote commands' frames, or a capture that a root has asked for would feed on its own stream. */
static void capture(const struct switch_port *port, struct pipeline *pipeline, bool is_outgoing,
                    struct rte_mbuf *frame)
{
    if (OBSERVE(&port->port.is_captured) &&
        !command_streams_own_frame(rte_pktmbuf_mtod(frame, const uint8_t *), frame->data_len))
        capture_frames(pipeline->fabric, &port->port, is_outgoing, &frame, 1);
}

static void hand_over(struct switch_port *port, struct pipeline *pipeline, struct rte_mbuf *frame)
{
    struct agent_traffic *traffic = &port->agent_traffic;
    unsigned size = MIN(frame->pkt_len, ETH_FRAME_LEN + 1); /* enough to show that it is oversized */
    struct agent_frame *copy = NULL;
    uint64_t now = clock_now_ns();

    /* It was queued before the socket filters were set. A late second copy could take BFD down. */
    if (OBSERVE(&traffic->has_socket)) {
        rte_pktmbuf_free(frame);
        return;
    }
    capture(port, pipeline, false, frame);
    if (token_bucket_take(&traffic->allowance, 1, now))
        copy = handoff_reserve(traffic->arrivals, port->port.number % HANDOFF_SHARES, sizeof *copy + size);
    if (!copy) {
        PUBLISH(&traffic->overloaded_at, now);
        pipeline_drop(pipeline, frame, DROP_AGENT_FULL);
        return;
    }
    copy->port = port->port.number;
    copy->size = size;
    frame_read(frame, 0, size, copy->bytes);
    handoff_send(traffic->arrivals, &copy->item);
    rte_pktmbuf_free(frame);
}

/* In a queue that the worker cannot empty, the agents' frames are late or lost with the rest. The drivers'
 * drop counters would not do: a tap, memif or vhost loses frames on the sender's side. */
static void note_backlog(struct agent_traffic *traffic, unsigned queue, bool has_more)
{
    _Atomic uint64_t *place = &traffic->backlog_since[queue % AGENT_TRAFFIC_QUEUES];
    uint64_t since = OBSERVE(place);
    uint64_t now = has_more ? clock_now_ns() : 0;

    if (has_more != (since != 0))
        PUBLISH(place, now);
    else if (now >= since + STANDING_BACKLOG_NS)
        PUBLISH(&traffic->overloaded_at, now);
}

unsigned agent_frames_divert(struct switch_port *port, unsigned queue, const struct claim *claim,
                             struct pipeline *pipeline, struct rte_mbuf **frames, unsigned n)
{
    unsigned kept = 0;

    if (!OBSERVE(&port->agent_traffic.has_socket))
        note_backlog(&port->agent_traffic, queue, n >= KERNEL_BATCH);
    for (unsigned i = 0; i < n; i++)
        __builtin_prefetch(rte_pktmbuf_mtod(frames[i], void *));
    for (unsigned i = 0; i < n; i++) {
        if (UNLIKELY(is_claimed(claim, frames[i])))
            hand_over(port, pipeline, frames[i]);
        else
            frames[kept++] = frames[i];
    }
    return kept;
}

unsigned agent_frames_censor(struct switch_port *port, const struct claim *claim, struct pipeline *pipeline,
                             struct rte_mbuf **frames, unsigned n)
{
    unsigned kept = 0;

    for (unsigned i = 0; i < n; i++) {
        if (UNLIKELY(is_claimed(claim, frames[i])))
            output_drop(pipeline, &port->port, DROP_AGENT_FRAME, &frames[i], 1);
        else
            frames[kept++] = frames[i];
    }
    return kept;
}

struct agent_frame *agent_frames_create(uint16_t port, const uint8_t *bytes, size_t size)
{
    struct agent_frame *frame = memory_resize(NULL, sizeof *frame + size);

    *frame = (struct agent_frame){.expires_at = clock_now_ns() + PATIENCE_NS, .port = port, .size = size};
    memcpy(frame->bytes, bytes, size);
    return frame;
}

/* False if it is worth trying again. */
static bool try_to_send(struct switch_port *port, const struct agent_frame *frame, struct pipeline *pipeline)
{
    struct device *device = OBSERVE(&port->device);
    struct transmit_loss loss = {0};
    struct rte_mbuf *mbuf;

    if (!device || frame->size > device->max_frame_size)
        return true;
    mbuf = frame_create(pipeline->fabric->pool, frame->bytes, frame->size);
    if (!mbuf)
        return false;
    capture(port, pipeline, true, mbuf);
    device->ops->transmit(device, 0, &mbuf, 1, &loss);
    return loss.packets == loss.too_long;
}

bool agent_frames_flush(struct switch_port *port, struct pipeline *pipeline)
{
    for (struct agent_frame *frame; (frame = STAILQ_FIRST(&port->agent_traffic.unsent)); free(frame)) {
        if (!try_to_send(port, frame, pipeline) && clock_now_ns() < frame->expires_at)
            return false;
        STAILQ_REMOVE_HEAD(&port->agent_traffic.unsent, siblings);
    }
    return true;
}

void agent_frames_send(struct switch_port *port, struct agent_frame *frame, struct pipeline *pipeline)
{
    if (!port) {
        free(frame);
        return;
    }
    STAILQ_INSERT_TAIL(&port->agent_traffic.unsent, frame, siblings);
    agent_frames_flush(port, pipeline);
}
