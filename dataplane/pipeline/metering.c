#include "pipeline/metering.h"

#include "pipeline/parse.h"
#include "pipeline/set_field.h"
#include "pipeline/superframe.h"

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

bool metering_apply(struct pipeline *pipeline, struct packet *packet, const struct meter *meter)
{
    struct meter_body *body = OBSERVE(&meter->body);
    struct counter *counters = meter_body_counters(body, pipeline->lane);
    struct total size = superframe_size_on_wire(packet->mbuf);
    unsigned tokens = body->spec.flags & METER_PACKETS ? size.packets : size.bytes * CHAR_BIT;
    uint64_t now = pipeline_now(pipeline);
    const struct band_spec *chosen = NULL;

    counter_add(&counters[0], size.packets, size.bytes);
    /* Every band measures all packets. Of those that are exceeded, the one with the highest rate acts. */
    for (unsigned i = 0; i < body->spec.n_bands; i++) {
        const struct band_spec *band = &body->spec.bands[i];

        if (!token_bucket_take(&body->buckets[i], tokens, now) && (!chosen || band->rate > chosen->rate))
            chosen = band;
    }
    if (!chosen)
        return true;
    counter_add(&counters[1 + (chosen - body->spec.bands)], size.packets, size.bytes);
    if (chosen->type == BAND_DSCP_REMARK) {
        raise_drop_precedence(packet, chosen->precedence_step);
        return true;
    }
    pipeline_drop(pipeline, packet->mbuf, DROP_METER);
    return false;
}
