#include "pipeline/metering.h"

#include "pipeline/gso_frame.h"
#include "pipeline/parse.h"
#include "pipeline/set_field.h"

/* Assured forwarding (RFC 2597) in the type-of-service byte: a class of 1 to 4, and a drop precedence of 1
 * to 3. Other code points have no precedence to raise. */
#define AF_CLASS_SHIFT 5
#define AF_PRECEDENCE_SHIFT 3
#define AF_CLASSES 4
#define AF_MAX_PRECEDENCE 3
#define AF_ZERO_BIT 4

static void raise_drop_precedence(struct packet *packet, unsigned step)
{
    uint8_t placed[FIELD_MAX_SIZE] = {0};
    unsigned precedence;
    unsigned class;

    parse_frame(packet, PARSE_ALL);
    if (!ethertype_is_ip(packet_network_type(packet)))
        return;
    class = packet->key.ip_tos >> AF_CLASS_SHIFT;
    precedence = packet->key.ip_tos >> AF_PRECEDENCE_SHIFT & AF_MAX_PRECEDENCE;
    if (class == 0 || class > AF_CLASSES || precedence == 0 || packet->key.ip_tos & AF_ZERO_BIT)
        return;
    placed[0] = class << AF_CLASS_SHIFT | MIN(precedence + step, AF_MAX_PRECEDENCE) << AF_PRECEDENCE_SHIFT;
    set_field(packet, FIELD_IP_DSCP, placed);
}

/* TCP that has lost the end of its window is silent until its retransmission timer runs out: 0.2 s or more,
 * and twice that the next time. A band that forgot the tokens of such pauses would hold it to a fraction of
 * the rate, so it saves them for this long after a drop. */
#define SAVING_NS NS_PER_SECOND

/* A given burst is strict, except for TCP's GSO frames: those overrun it however the sender paces them. */
static void note_drop(struct meter_body *body, unsigned band, const struct rte_mbuf *frame, uint64_t now)
{
    struct gso_frame_layout layout;

    if (!(body->spec.flags & METER_BURST && body->spec.bands[band].burst) ||
        (gso_frame_is(frame) && gso_frame_get_layout(frame, &layout) && !layout.is_udp &&
         !gso_frame_is_single(frame, &layout)))
        token_bucket_save_until(&body->buckets[band], now + SAVING_NS);
}

static unsigned tokens_for(const struct meter_spec *spec, struct total size)
{
    return spec->flags & METER_PACKETS ? size.packets : size.bytes * CHAR_BIT;
}

/* On the whole packet. False if it has been dropped. */
static bool act(struct pipeline *pipeline, struct packet *packet, struct meter_body *body, unsigned band,
                struct total size)
{
    counter_add(&meter_body_counters(body, pipeline->worker_id)[1 + band], size.packets, size.bytes);
    if (body->spec.bands[band].type == BAND_DSCP_REMARK) {
        raise_drop_precedence(packet, body->spec.bands[band].precedence_step);
        return true;
    }
    note_drop(body, band, packet->mbuf, pipeline->now_ns);
    pipeline_drop(pipeline, packet->mbuf, DROP_METER);
    return false;
}

/* Returns the size that is left. */
static struct total drop_tail(struct pipeline *pipeline, struct packet *packet, struct meter_body *body,
                              unsigned band, unsigned n_kept)
{
    const struct total before = gso_frame_size_on_wire(packet->mbuf);
    struct total after;

    gso_frame_truncate(packet->mbuf, n_kept);
    parse_frame(packet, PARSE_ALL);
    after = gso_frame_size_on_wire(packet->mbuf);
    counter_add(&meter_body_counters(body, pipeline->worker_id)[1 + band], before.packets - after.packets,
                before.bytes - after.bytes);
    note_drop(body, band, packet->mbuf, pipeline->now_ns);
    count_add(&pipeline->drops[DROP_METER], 1);
    return after;
}

/* Fills in how many of a GSO frame's first segments are within each band. A drop band passes as many as it
 * would if they came one by one. A remark is for all that the higher drop bands leave, or for none. */
static void measure_segments(struct meter_body *body, struct total size, uint64_t now, unsigned *n_within)
{
    const struct band_spec *bands = body->spec.bands;
    const unsigned n_bands = body->spec.n_bands;
    const unsigned tokens = tokens_for(&body->spec, size);

    for (unsigned i = 0; i < n_bands; i++)
        n_within[i] = bands[i].type == BAND_DROP
                          ? token_bucket_take_some(&body->buckets[i], tokens, size.packets, now)
                          : size.packets;
    for (unsigned i = 0; i < n_bands; i++) {
        uint64_t n_left = size.packets;

        if (bands[i].type == BAND_DROP)
            continue;
        for (unsigned j = 0; j < n_bands; j++) {
            if (bands[j].type == BAND_DROP && bands[j].rate > bands[i].rate)
                n_left = MIN(n_left, n_within[j]);
        }
        if (!token_bucket_take(&body->buckets[i], tokens * n_left / size.packets, now))
            n_within[i] = 0;
    }
}

static __attribute__((noinline)) bool meter_gso_frame(struct pipeline *pipeline, struct packet *packet,
                                                      struct meter_body *body)
{
    const struct meter_spec *spec = &body->spec;
    struct total size = gso_frame_size_on_wire(packet->mbuf);
    const uint64_t now = pipeline_now(pipeline);
    unsigned n_within[MAX_BANDS] = {0};

    counter_add(meter_body_counters(body, pipeline->worker_id), size.packets, size.bytes);
    measure_segments(body, size, now, n_within);
    for (;;) {
        unsigned chosen = MAX_BANDS;

        for (unsigned i = 0; i < spec->n_bands; i++) {
            if (n_within[i] < size.packets &&
                (chosen == MAX_BANDS || spec->bands[i].rate > spec->bands[chosen].rate))
                chosen = i;
        }
        if (chosen == MAX_BANDS)
            return true;
        if (n_within[chosen] == 0)
            return act(pipeline, packet, body, chosen, size);
        size = drop_tail(pipeline, packet, body, chosen, n_within[chosen]);
    }
}

/* Every band measures all packets. Of those that are exceeded, the one with the highest rate acts. */
static ALWAYS_INLINE const struct band_spec *measure(struct pipeline *pipeline, struct meter_body *body,
                                                     struct total size)
{
    const unsigned tokens = tokens_for(&body->spec, size);
    const uint64_t now = pipeline_now(pipeline);
    const struct band_spec *chosen = NULL;

    counter_add(meter_body_counters(body, pipeline->worker_id), size.packets, size.bytes);
    for (unsigned i = 0; i < body->spec.n_bands; i++) {
        const struct band_spec *band = &body->spec.bands[i];

        if (!token_bucket_take(&body->buckets[i], tokens, now) && (!chosen || band->rate > chosen->rate))
            chosen = band;
    }
    return chosen;
}

bool metering_admits(struct pipeline *pipeline, const struct meter *meter, size_t size)
{
    struct meter_body *body = RCU_OBSERVE(meter->bodies);
    const struct band_spec *chosen;

    pipeline->now_ns = 0;
    chosen = measure(pipeline, body, (struct total){1, size});
    if (!chosen)
        return true;
    counter_add(&meter_body_counters(body, pipeline->worker_id)[1 + chosen - body->spec.bands], 1, size);
    count_add(&pipeline->drops[DROP_METER], chosen->type == BAND_DROP);
    return chosen->type != BAND_DROP;
}

bool metering_apply(struct pipeline *pipeline, struct packet *packet, const struct meter *meter)
{
    struct meter_body *body = RCU_OBSERVE(meter->bodies);
    struct total size = {1, packet->mbuf->pkt_len};
    const struct band_spec *chosen;

    if (UNLIKELY(gso_frame_is(packet->mbuf)))
        return meter_gso_frame(pipeline, packet, body);
    chosen = measure(pipeline, body, size);
    return !chosen || act(pipeline, packet, body, chosen - body->spec.bands, size);
}
