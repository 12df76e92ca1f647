#include "node/uplink.h"

#include "lib/clock.h"

static void send_up(struct uplink *uplink, unsigned controller, uint8_t *bytes, size_t size, uint64_t now)
{
    struct etdp_routed_message routed = {
        .kind = ETDP_ROUTED_SEGMENT, .climbs = true, .content = {bytes, size}};

    bytes[0] |= ETDP_CHOOSES_CONTROLLER | controller;
    etdp_carrier_send(uplink->etdp, &routed, now);
}

static void send_close(struct uplink *uplink, unsigned controller, uint64_t stream, uint64_t now)
{
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    send_up(uplink, controller, bytes, etdp_stream_encode_close(uplink->etdp->settings.id, stream, bytes),
            now);
}

static void tell_user(struct uplink *uplink)
{
    if (uplink->on_new_root)
        uplink->on_new_root(uplink);
}

static void take_segment(struct uplink *uplink, const struct etdp_segment *segment, uint64_t now)
{
    unsigned n_controllers = segment->controllers % ETDP_MAX_CONTROLLERS + 1;

    for (struct uplink_channel *channel = uplink->channels; channel < uplink->channels + ETDP_MAX_CONTROLLERS;
         channel++) {
        if (!channel->has_stream || channel->stream.id != segment->stream)
            continue;
        if (atomic_exchange(&uplink->n_controllers, n_controllers) < n_controllers)
            tell_user(uplink);
        etdp_stream_receive(&channel->stream, segment, now);
        return;
    }
    /* A stream's ID tells its controller. */
    if (!segment->closes)
        send_close(uplink, segment->stream % ETDP_MAX_CONTROLLERS, segment->stream, now);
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
    if (segment.node == uplink->etdp->settings.id)
        take_segment(uplink, &segment, now);
    else
        uplink->etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
    return true;
}

static void release_channel(struct uplink_channel *channel)
{
    if (channel->has_stream)
        etdp_stream_release(&channel->stream);
    channel->has_stream = false;
}

static void close_channel(struct uplink *uplink, unsigned controller, uint64_t now)
{
    struct uplink_channel *channel = &uplink->channels[controller];

    if (channel->has_stream)
        send_close(uplink, controller, channel->stream.id, now);
    release_channel(channel);
}

void uplink_release(struct uplink *uplink)
{
    for (unsigned i = 0; i < ETDP_MAX_CONTROLLERS; i++)
        release_channel(&uplink->channels[i]);
    uplink->n_controllers = 1;
}

void uplink_close(struct uplink *uplink, uint64_t now)
{
    for (unsigned i = 0; i < ETDP_MAX_CONTROLLERS; i++)
        close_channel(uplink, i, now);
}

static void follow_tree(struct uplink *uplink)
{
    const struct etdp *etdp = uplink->etdp;
    bool has_new_root = !etdp_tree_equals(etdp->tree, uplink->tree);
    bool has_stream = false;

    if (!has_new_root && etdp->n_parents == uplink->n_parents)
        return;
    uplink->tree = etdp->tree;
    uplink->n_parents = etdp->n_parents;
    if (has_new_root)
        uplink_release(uplink);
    for (struct uplink_channel *channel = uplink->channels; channel < uplink->channels + ETDP_MAX_CONTROLLERS;
         channel++) {
        if (channel->has_stream)
            etdp_stream_note_new_path(&channel->stream);
        has_stream |= channel->has_stream;
    }
    if (!has_stream)
        tell_user(uplink);
}

static uint64_t run(struct etdp_tenant *tenant, uint64_t now)
{
    struct uplink *uplink = CONTAINER_OF(tenant, struct uplink, tenant);
    uint64_t deadline = CLOCK_NEVER;
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    follow_tree(uplink);
    for (unsigned i = 0; i < ETDP_MAX_CONTROLLERS; i++) {
        struct etdp_stream *stream = &uplink->channels[i].stream;

        if (!uplink->channels[i].has_stream)
            continue;
        for (size_t size; (size = etdp_stream_emit(stream, bytes, etdp_routed_room(0), now)) > 0;)
            send_up(uplink, i, bytes, size, now);
        if (stream->has_ended)
            close_channel(uplink, i, now);
        else
            deadline = MIN(deadline, stream->retry_at);
    }
    return deadline;
}

void uplink_init(struct uplink *uplink, struct etdp *etdp)
{
    *uplink = (struct uplink){
        .tenant = {.on_routed_message = on_routed_message, .run = run}, .etdp = etdp, .n_controllers = 1};
    etdp->tenant = &uplink->tenant;
}

struct etdp_stream *uplink_open(struct uplink *uplink, unsigned controller)
{
    const struct etdp *etdp = uplink->etdp;
    struct uplink_channel *channel = &uplink->channels[controller];

    release_channel(channel);
    if (!etdp_tree_equals(etdp->tree, uplink->tree))
        uplink_release(uplink);
    if (!etdp->parent || controller >= uplink->n_controllers)
        return NULL;
    uplink->tree = etdp->tree;
    uplink->n_streams += ETDP_MAX_CONTROLLERS;
    channel->has_stream = true;
    etdp_stream_init(&channel->stream, etdp->settings.id,
                     (uint64_t)etdp->boot << 32 | (uplink->n_streams + controller));
    return &channel->stream;
}
