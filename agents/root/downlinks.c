#include "root/downlinks.h"

#include "lib/clock.h"
#include "lib/memory.h"

#define ABSENCE_NS (5 * NS_PER_SECOND)
#define OPENINGS_PER_SECOND 1000 /* each is a connection to the controller */
#define OPENINGS_AT_ONCE 100

/* A patrol visits every stream. This rest after each keeps them to a small share of a core. */
#define REST_PER_STREAM_NS (2 * NS_PER_US)

struct downlink {
    struct etdp_stream stream;
    struct downlinks *owner;
    struct hash_link link;
    TAILQ_ENTRY(downlink) in_all;
    TAILQ_ENTRY(downlink) in_busy;
    bool is_busy;
    uint8_t controller;
    uint64_t ends_at;
    struct etdp_route route; /* empty while there is none */
};

void downlinks_init(struct downlinks *downlinks)
{
    downlinks->earliest_deadline = CLOCK_NEVER;
    token_bucket_init(&downlinks->openings, OPENINGS_PER_SECOND, OPENINGS_AT_ONCE, 0);
    TAILQ_INIT(&downlinks->all);
    TAILQ_INIT(&downlinks->busy);
}

static void set_busy(struct downlink *downlink, bool is_busy)
{
    if (is_busy && !downlink->is_busy)
        TAILQ_INSERT_TAIL(&downlink->owner->busy, downlink, in_busy);
    else if (!is_busy && downlink->is_busy)
        TAILQ_REMOVE(&downlink->owner->busy, downlink, in_busy);
    downlink->is_busy = is_busy;
}

static void on_use(struct etdp_stream *stream)
{
    set_busy(CONTAINER_OF(stream, struct downlink, stream), true);
}

static void destroy(struct downlink *downlink)
{
    etdp_stream_release(&downlink->stream);
    set_busy(downlink, false);
    TAILQ_REMOVE(&downlink->owner->all, downlink, in_all);
    hash_set_remove(&downlink->owner->by_node, &downlink->link);
    free(downlink);
}

void downlinks_release(struct downlinks *downlinks)
{
    for (struct downlink *downlink = TAILQ_FIRST(&downlinks->all), *next; downlink; downlink = next) {
        next = TAILQ_NEXT(downlink, in_all);
        destroy(downlink);
    }
    hash_set_clear(&downlinks->by_node);
}

static struct downlink *find(const struct downlinks *downlinks, const struct etdp_segment *segment)
{
    HASH_SET_FOREACH_WITH_HASH (link, &downlinks->by_node, hash_mix(hash_seed, segment->node)) {
        struct downlink *downlink = CONTAINER_OF(link, struct downlink, link);

        if (downlink->stream.node == segment->node &&
            downlink->controller == segment->controllers % ETDP_MAX_CONTROLLERS)
            return downlink;
    }
    return NULL;
}

static void send_down(struct downlinks *downlinks, const struct etdp_route *route, uint8_t *bytes,
                      size_t size, uint64_t now)
{
    struct etdp_routed_message routed = {
        .kind = ETDP_ROUTED_SEGMENT, .ahead = *route, .content = {bytes, size}};

    bytes[0] |= downlinks->last_controller;
    etdp_carrier_send(downlinks->etdp, &routed, now);
}

static void send_close(struct downlinks *downlinks, uint64_t node, uint64_t stream, uint64_t now)
{
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];
    struct etdp_route route;

    if (map_route(downlinks->map, node, &route))
        send_down(downlinks, &route, bytes, etdp_stream_encode_close(node, stream, bytes), now);
}

/* A node that is not on the map yet will try again. */
static struct downlink *open_stream(struct downlinks *downlinks, const struct etdp_segment *segment,
                                    uint64_t now)
{
    const struct map_node *node = map_find(downlinks->map, segment->node);
    struct downlink *downlink = find(downlinks, segment);
    int controller = segment->controllers % ETDP_MAX_CONTROLLERS;
    struct etdp_route route;

    if (!node || node->summary.boot != segment->stream >> 32 ||
        !map_route(downlinks->map, segment->node, &route) ||
        (downlink && downlink->stream.id >> 32 == node->summary.boot &&
         downlink->stream.id > segment->stream)) {
        downlinks->etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
        return NULL;
    }
    if (!token_bucket_take(&downlinks->openings, 1, now)) {
        downlinks->etdp->counters.drops[ETDP_DROP_OVER_RATE]++;
        return NULL;
    }
    if (downlink)
        destroy(downlink);
    if (downlinks->by_node.count == DOWNLINKS_MAX) {
        downlinks->etdp->counters.drops[ETDP_DROP_TABLE_FULL]++;
        return NULL;
    }
    downlink = memory_zeroed(sizeof *downlink);
    etdp_stream_init(&downlink->stream, segment->node, segment->stream);
    downlink->stream.on_use = on_use;
    downlink->owner = downlinks;
    downlink->controller = controller;
    downlink->route = route;
    downlink->ends_at = CLOCK_NEVER;
    hash_set_insert(&downlinks->by_node, &downlink->link, hash_mix(hash_seed, segment->node));
    TAILQ_INSERT_TAIL(&downlinks->all, downlink, in_all);
    downlink->stream.is_closing |=
        controller > downlinks->last_controller ||
        !downlinks->on_open(downlinks->context, &downlink->stream,
                            segment->controllers & ETDP_CHOOSES_CONTROLLER ? controller
                                                                           : DOWNLINKS_ANY_CONTROLLER);
    return downlink;
}

bool downlinks_receive(struct downlinks *downlinks, struct reader content, uint64_t now)
{
    struct etdp_segment segment;
    struct downlink *downlink;

    if (!etdp_stream_decode(content, &segment))
        return false;
    downlink = find(downlinks, &segment);
    if (!downlink || downlink->stream.id != segment.stream) {
        downlink = segment.opens ? open_stream(downlinks, &segment, now) : NULL;
        if (!segment.opens && !segment.closes)
            send_close(downlinks, segment.node, segment.stream, now);
    }
    if (downlink) {
        etdp_stream_receive(&downlink->stream, &segment, now);
        set_busy(downlink, true);
    }
    return true;
}

void downlinks_note_view(struct downlinks *downlinks, const struct view *view, uint64_t now)
{
    struct downlink *downlink;

    TAILQ_FOREACH (downlink, &downlinks->all, in_all) {
        const struct view_node *node = view_find(view, downlink->stream.node);

        if (node && view_is_own(view, node) && node->summary.boot == downlink->stream.id >> 32) {
            downlink->ends_at = CLOCK_NEVER;
        } else if (downlink->ends_at == CLOCK_NEVER) {
            downlink->ends_at = now + ABSENCE_NS;
            set_busy(downlink, true);
        }
    }
}

static void check_route(struct downlink *downlink)
{
    struct etdp_route route;

    if (!map_route(downlink->owner->map, downlink->stream.node, &route))
        route.n_hops = 0;
    if (route.n_hops == downlink->route.n_hops &&
        memcmp(route.ports, downlink->route.ports, route.n_hops * sizeof route.ports[0]) == 0)
        return;
    downlink->route = route;
    etdp_stream_note_new_path(&downlink->stream);
    set_busy(downlink, true);
}

static void note_deadline(const struct downlink *downlink)
{
    uint64_t *earliest = &downlink->owner->earliest_deadline;

    *earliest = MIN(*earliest, MIN(downlink->stream.retry_at, downlink->ends_at));
}

static void patrol(struct downlinks *downlinks, uint64_t now)
{
    bool have_routes_changed = downlinks->n_route_changes != downlinks->map->n_route_changes;
    struct downlink *downlink;

    downlinks->n_route_changes = downlinks->map->n_route_changes;
    downlinks->earliest_deadline = CLOCK_NEVER;
    downlinks->rests_until = now + downlinks->by_node.count * REST_PER_STREAM_NS;
    TAILQ_FOREACH (downlink, &downlinks->all, in_all) {
        if (have_routes_changed)
            check_route(downlink);
        if (now >= MIN(downlink->stream.retry_at, downlink->ends_at))
            set_busy(downlink, true);
        else
            note_deadline(downlink);
    }
}

static void serve(struct downlink *downlink, uint64_t now)
{
    struct etdp_stream *stream = &downlink->stream;
    size_t room = etdp_routed_room(downlink->route.n_hops);
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    for (size_t size; (size = etdp_stream_emit(stream, bytes, room, now)) > 0;)
        send_down(downlink->owner, &downlink->route, bytes, size, now);
    if (stream->has_ended || now >= downlink->ends_at) {
        send_close(downlink->owner, stream->node, stream->id, now);
        destroy(downlink);
    } else {
        note_deadline(downlink);
        set_busy(downlink, false);
    }
}

static uint64_t next_patrol_at(const struct downlinks *downlinks)
{
    if (downlinks->n_route_changes != downlinks->map->n_route_changes)
        return downlinks->rests_until;
    return MAX(downlinks->earliest_deadline, downlinks->rests_until);
}

uint64_t downlinks_run(struct downlinks *downlinks, uint64_t now)
{
    if (now >= next_patrol_at(downlinks))
        patrol(downlinks, now);
    for (struct downlink *downlink = TAILQ_FIRST(&downlinks->busy), *next; downlink; downlink = next) {
        next = TAILQ_NEXT(downlink, in_busy);
        serve(downlink, now);
    }
    return next_patrol_at(downlinks);
}
