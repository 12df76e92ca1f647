#include "node/uplink.h"

#include "lib/clock.h"

static void send_up(struct uplink *uplink, const uint8_t *bytes, size_t size, uint64_t now)
{
    struct etdp_routed_message routed = {
        .kind = ETDP_ROUTED_SEGMENT, .climbs = true, .content = {bytes, size}};

    etdp_carrier_send(uplink->etdp, &routed, now);
}

static void send_close(struct uplink *uplink, uint64_t stream, uint64_t now)
{
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    send_up(uplink, bytes, etdp_stream_encode_close(uplink->etdp->settings.id, stream, bytes), now);
}

static bool on_routed_message(struct etdp_tenant *tenant, const struct etdp_routed_message *routed,
                              uint64_t now)
{
    struct uplink *uplink = CONTAINER_OF(tenant, struct uplink, tenant);
    struct etdp_segment segment;

    if (routed->kind != ETDP_ROUTED_SEGMENT)
        return true;
    if (!etdp_stream_decode(routed->content, &segment))
        return false;
    if (segment.node != uplink->etdp->settings.id)
        uplink->etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
    else if (uplink->has_stream && segment.stream == uplink->stream.id)
        etdp_stream_receive(&uplink->stream, &segment, now);
    else if (!segment.closes)
        send_close(uplink, segment.stream, now);
    return true;
}

void uplink_release(struct uplink *uplink)
{
    if (uplink->has_stream)
        etdp_stream_release(&uplink->stream);
    uplink->has_stream = false;
}

void uplink_close(struct uplink *uplink, uint64_t now)
{
    if (uplink->has_stream)
        send_close(uplink, uplink->stream.id, now);
    uplink_release(uplink);
}

static void follow_tree(struct uplink *uplink)
{
    const struct etdp *etdp = uplink->etdp;
    bool has_new_parent = etdp->n_parents != uplink->n_parents;
    bool has_new_root = !etdp_tree_equals(etdp->tree, uplink->tree);

    uplink->tree = etdp->tree;
    uplink->n_parents = etdp->n_parents;
    if (has_new_root)
        uplink_release(uplink);
    if (has_new_parent && uplink->has_stream)
        etdp_stream_note_new_path(&uplink->stream);
    else if ((has_new_parent || has_new_root) && uplink->on_new_root)
        uplink->on_new_root(uplink);
}

static uint64_t run(struct etdp_tenant *tenant, uint64_t now)
{
    struct uplink *uplink = CONTAINER_OF(tenant, struct uplink, tenant);
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    follow_tree(uplink);
    if (!uplink->has_stream)
        return CLOCK_NEVER;
    for (size_t size; (size = etdp_stream_emit(&uplink->stream, bytes, etdp_routed_room(0), now)) > 0;)
        send_up(uplink, bytes, size, now);
    if (!uplink->stream.has_ended)
        return uplink->stream.retry_at;
    uplink_close(uplink, now);
    return CLOCK_NEVER;
}

void uplink_init(struct uplink *uplink, struct etdp *etdp)
{
    *uplink = (struct uplink){.tenant = {.on_routed_message = on_routed_message, .run = run}, .etdp = etdp};
    etdp->tenant = &uplink->tenant;
}

struct etdp_stream *uplink_open(struct uplink *uplink)
{
    const struct etdp *etdp = uplink->etdp;

    uplink_release(uplink);
    if (!etdp->parent)
        return NULL;
    uplink->tree = etdp->tree;
    uplink->has_stream = true;
    etdp_stream_init(&uplink->stream, etdp->settings.id, (uint64_t)etdp->boot << 32 | ++uplink->n_streams);
    return &uplink->stream;
}
