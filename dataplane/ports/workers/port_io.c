#include "ports/workers/port_io.h"

#include "lib/clock.h"
#include "pipeline/capture.h"
#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/ingress.h"
#include "pipeline/output.h"
#include "ports/workers/agent_frames.h"

/* Frames that the device takes as they are, on their way to it. */
struct outgoing {
    struct port *port;
    struct pipeline *pipeline;
    struct device *device;
    struct rte_mbuf **frames;
    unsigned count;
    uint64_t bytes;
    struct shaper *shaper; /* that each must pass first, if any */
    uint32_t queue;
    uint64_t now_ns;
};

static void send_outgoing(struct outgoing *out)
{
    struct switch_port *port = switch_port_of(out->port);
    struct device *device = out->device;
    unsigned worker_id = out->pipeline->worker_id;
    struct transmit_loss loss = {0};

    if (UNLIKELY(OBSERVE(&out->port->is_captured)))
        capture_frames(out->pipeline->fabric, out->port, true, out->frames, out->count);
    if (UNLIKELY(OBSERVE(&port->claim)) && worker_id == 0 && !agent_frames_flush(port, out->pipeline)) {
        loss = (struct transmit_loss){.packets = out->count, .bytes = out->bytes};
        rte_pktmbuf_free_bulk(out->frames, out->count);
    } else {
        device->ops->transmit(device, device->n_transmit_queues ? worker_id : 0, out->frames, out->count,
                              &loss);
    }
    counter_add(&out->port->per_worker[worker_id].sent, out->count - loss.packets, out->bytes - loss.bytes);
    if (UNLIKELY(loss.packets)) {
        output_count_drops(out->pipeline, out->port, DROP_TOO_LONG, loss.too_long);
        output_count_drops(out->pipeline, out->port, DROP_TRANSMIT_FAILED, loss.packets - loss.too_long);
    }
    out->count = 0;
    out->bytes = 0;
}

static void queue_outgoing(struct outgoing *out, struct rte_mbuf *frame)
{
    out->frames[out->count++] = frame;
    out->bytes += frame->pkt_len;
    if (out->count == BURST)
        send_outgoing(out);
}

static void add_outgoing(void *context, struct rte_mbuf *frame)
{
    struct outgoing *out = context;

    if (frame->pkt_len > out->device->max_frame_size || frame->nb_segs > out->device->max_segments) {
        output_drop(out->pipeline, out->port, DROP_TOO_LONG, &frame, 1);
        return;
    }
    switch (out->shaper ? shaper_offer(out->shaper, out->queue, frame, out->now_ns) : SHAPER_SEND) {
    case SHAPER_FULL:
        output_drop(out->pipeline, out->port, DROP_QUEUE_FULL, &frame, 1);
        return;
    case SHAPER_COPIED:
        rte_pktmbuf_free(frame);
        return;
    case SHAPER_SEND:
        queue_outgoing(out, frame);
    }
}

static bool goes_whole(const struct outgoing *out, const struct rte_mbuf *frame)
{
    const struct device *device = out->device;
    struct gso_frame_layout layout;

    return device->ops->takes_gso_frame && !out->shaper && gso_frame_get_layout(frame, &layout) &&
           gso_frame_is_plain(frame, &layout) && device->ops->takes_gso_frame(device, frame, &layout);
}

static void transmit_one_by_one(struct outgoing out, struct rte_mbuf **frames, unsigned n)
{
    struct rte_mbuf *fitting[BURST];

    out.frames = fitting;
    out.shaper = switch_port_of(out.port)->shaper;
    out.now_ns = out.shaper ? clock_now_ns() : 0;
    for (unsigned i = 0; i < n; i++) {
        out.queue = frame_queue(frames[i]);
        if (gso_frame_is(frames[i]) && goes_whole(&out, frames[i]))
            queue_outgoing(&out, frames[i]);
        else if (!gso_frame_is(frames[i]) || gso_frame_finish(frames[i]))
            add_outgoing(&out, frames[i]);
        else if (gso_frame_split(frames[i], add_outgoing, &out))
            rte_pktmbuf_free(frames[i]);
        else
            output_drop(out.pipeline, out.port, DROP_NO_BUFFER, &frames[i], 1);
    }
    if (out.count > 0)
        send_outgoing(&out);
}

/* Queue N belongs to worker N, and a shaper to worker 0. Other workers pass their frames to such a worker. */
static unsigned worker_that_sends(const struct switch_port *port, const struct device *device,
                                  unsigned worker_id)
{
    unsigned n_owners;

    if (UNLIKELY(port->shaper))
        return 0;
    if (!device->n_transmit_queues)
        return worker_id;
    n_owners = MIN(device->n_transmit_queues, port->n_workers);
    return LIKELY(worker_id < n_owners) ? worker_id : worker_id % n_owners;
}

void port_io_transmit(struct port *port, struct pipeline *pipeline, struct rte_mbuf **frames, unsigned n)
{
    struct switch_port *self = switch_port_of(port);
    struct device *device = OBSERVE(&self->device);
    const struct claim *claim = OBSERVE(&self->claim);
    struct outgoing out = {port, pipeline, device, frames, 0, 0};
    uint64_t bytes = 0;
    uint64_t flags = 0;
    unsigned longest = 0;
    unsigned segment_counts = 0;
    unsigned owner;

    if (UNLIKELY(!device)) {
        output_drop(pipeline, port, DROP_PORT_DOWN, frames, n);
        return;
    }
    owner = worker_that_sends(self, device, pipeline->worker_id);
    if (UNLIKELY(owner != pipeline->worker_id)) {
        unsigned n_passed = inbox_put(&self->inboxes[owner], port->number, frames, n);

        output_drop(pipeline, port, DROP_TRANSMIT_FAILED, frames + n_passed, n - n_passed);
        return;
    }
    if (UNLIKELY(claim) && (n = agent_frames_censor(self, claim, pipeline, frames, n)) == 0)
        return;
    for (unsigned i = 0; i < n; i++) {
        bytes += frames[i]->pkt_len;
        flags |= frames[i]->ol_flags;
        longest = MAX(longest, frames[i]->pkt_len);
        segment_counts |= frames[i]->nb_segs;
    }
    if (UNLIKELY(flags & GSO_FRAME_FLAG || longest > device->max_frame_size || segment_counts > 1 ||
                 self->shaper)) {
        transmit_one_by_one(out, frames, n);
        return;
    }
    out.count = n;
    out.bytes = bytes;
    send_outgoing(&out);
}

uint64_t port_io_send_due(struct switch_port *port, struct pipeline *pipeline)
{
    struct rte_mbuf *frames[BURST];
    struct outgoing out = {&port->port, pipeline, OBSERVE(&port->device), frames};
    uint64_t now = clock_now_ns();
    uint64_t wait = 0;

    for (unsigned i = 0; i < BURST; i++) {
        struct rte_mbuf *frame = shaper_next(port->shaper, pipeline->fabric->pool, now, &wait);

        if (!frame)
            break;
        if (out.device && OBSERVE(&port->port.live))
            add_outgoing(&out, frame);
        else
            output_drop(pipeline, &port->port, DROP_PORT_DOWN, &frame, 1);
    }
    if (out.count > 0)
        send_outgoing(&out);
    return wait;
}

static void count_intake_losses(struct port_worker *own, struct intake *intake, struct pipeline *pipeline)
{
    count_add(&own->malformed, intake->n_unreadable);
    count_add(&pipeline->drops[DROP_UNREADABLE], intake->n_unreadable);
    count_add(&own->receive_drops, intake->n_without_buffer);
    count_add(&pipeline->drops[DROP_NO_BUFFER], intake->n_without_buffer);
    intake->n_unreadable = intake->n_without_buffer = 0;
}

unsigned port_io_receive(struct switch_port *port, unsigned queue, struct intake *intake,
                         struct pipeline *pipeline)
{
    struct device *device = OBSERVE(&port->device);
    const struct claim *claim = OBSERVE(&port->claim);
    struct rte_mbuf *frames[DEVICE_MAX_RECEIVED];
    unsigned n_data;
    unsigned n;

    if (UNLIKELY(!device || queue >= OBSERVE(&device->n_receive_queues)))
        return 0;
    n = device->ops->receive(device, queue, intake, frames);
    if (UNLIKELY(intake->n_unreadable | intake->n_without_buffer))
        count_intake_losses(&port->port.per_worker[pipeline->worker_id], intake, pipeline);
    n_data = UNLIKELY(claim) ? agent_frames_divert(port, queue, claim, pipeline, frames, n) : n;
    for (unsigned done = 0; done < n_data; done += BURST)
        ingress_receive(pipeline, &port->port, frames + done, MIN(BURST, n_data - done));
    return n;
}
