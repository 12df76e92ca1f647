#include "node/command_streams.h"

#include "lib/clock.h"
#include "lib/memory.h"

#define KEEP_ALIVE_NS NS_PER_SECOND
#define OPENING_NS (COMMAND_STREAMS_OPENING_SECONDS * NS_PER_SECOND)
#define SILENCE_NS (COMMAND_STREAMS_SILENCE_SECONDS * NS_PER_SECOND)

#define ETDP_PROTOCOL 0x54

struct command_stream {
    struct etdp_stream stream;
    LIST_ENTRY(command_stream) siblings;
    bool is_caller;
    uint64_t serve_at;
    uint64_t keep_alive_at;
    uint64_t gives_up_at;
    struct etdp_route route; /* empty while there is none */
};

static void on_use(struct etdp_stream *stream)
{
    CONTAINER_OF(stream, struct command_stream, stream)->serve_at = 0;
}

static struct command_stream *create(struct command_streams *streams, uint64_t node, uint64_t id,
                                     uint64_t now)
{
    struct command_stream *created = memory_zeroed(sizeof *created);

    etdp_stream_init(&created->stream, node, id);
    created->stream.on_use = on_use;
    created->is_caller = node != streams->etdp->settings.id;
    created->keep_alive_at = created->is_caller ? now + KEEP_ALIVE_NS : CLOCK_NEVER;
    created->gives_up_at = now + OPENING_NS;
    LIST_INSERT_HEAD(&streams->all, created, siblings);
    ++*(created->is_caller ? &streams->n_called : &streams->n_answered);
    return created;
}

static void destroy(struct command_streams *streams, struct command_stream *command)
{
    etdp_stream_release(&command->stream);
    LIST_REMOVE(command, siblings);
    --*(command->is_caller ? &streams->n_called : &streams->n_answered);
    free(command);
}

static void send_along(const struct command_streams *streams, const struct etdp_route *route, bool is_caller,
                       struct reader segment, uint64_t now)
{
    struct etdp_routed_message routed = {
        .kind = ETDP_ROUTED_COMMAND, .is_traced = is_caller, .ahead = *route, .content = segment};

    if (route->n_hops > 0)
        etdp_carrier_send(streams->etdp, &routed, now);
    else
        streams->etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
}

static void send_close(const struct command_streams *streams, const struct etdp_route *route, uint64_t node,
                       uint64_t id, uint64_t now)
{
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];

    send_along(streams, route, node != streams->etdp->settings.id,
               (struct reader){bytes, etdp_stream_encode_close(node, id, bytes)}, now);
}

static void find_route(const struct command_streams *streams, uint64_t node, struct etdp_route *route)
{
    const struct command_router *router = &streams->router;

    if (!router->find_route || !router->find_route(router->context, node, route))
        route->n_hops = 0;
}

static void take_route(struct command_stream *command, const struct etdp_route *route)
{
    if (route->n_hops == command->route.n_hops &&
        memcmp(route->ports, command->route.ports, route->n_hops * sizeof route->ports[0]) == 0)
        return;
    command->route = *route;
    etdp_stream_note_new_path(&command->stream);
}

static struct command_stream *find(const struct command_streams *streams, const struct etdp_segment *segment)
{
    struct command_stream *command;

    LIST_FOREACH (command, &streams->all, siblings) {
        if (command->stream.id == segment->stream && command->stream.node == segment->node)
            return command;
    }
    return NULL;
}

static struct command_stream *answer(struct command_streams *streams, const struct etdp_segment *segment,
                                     uint64_t now)
{
    struct command_stream *command;

    if (streams->n_answered == COMMAND_STREAMS_MAX_ANSWERED) {
        streams->etdp->counters.drops[ETDP_DROP_TABLE_FULL]++;
        return NULL;
    }
    command = create(streams, segment->node, segment->stream, now);
    if (streams->host->on_call(streams->context, &command->stream))
        return command;
    destroy(streams, command);
    return NULL;
}

/* A call is traced and names this node. An answer is not, and names the node that was called. */
static bool on_routed_message(struct etdp_tenant *tenant, const struct etdp_routed_message *routed,
                              uint64_t now)
{
    struct command_streams *streams = CONTAINER_OF(tenant, struct command_streams, tenant);
    bool is_call = routed->is_traced;
    struct command_stream *command;
    struct etdp_segment segment;

    if (!etdp_stream_decode(routed->content, &segment))
        return false;
    if (is_call != (segment.node == streams->etdp->settings.id)) {
        streams->etdp->counters.drops[ETDP_DROP_NO_ROUTE]++;
        return true;
    }
    command = find(streams, &segment);
    if (!command && is_call && segment.opens && !segment.closes)
        command = answer(streams, &segment, now);
    if (command) {
        if (is_call)
            take_route(command, &routed->back);
        command->gives_up_at = now + SILENCE_NS;
        command->serve_at = 0;
        etdp_stream_receive(&command->stream, &segment, now);
    } else if (!segment.closes) {
        struct etdp_route route = routed->back;

        if (!is_call)
            find_route(streams, segment.node, &route);
        send_close(streams, &route, segment.node, segment.stream, now);
    }
    return true;
}

static void send_what_is_due(struct command_streams *streams, struct command_stream *command, uint64_t now)
{
    struct etdp_stream *stream = &command->stream;
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];
    size_t room;

    if (command->is_caller) {
        struct etdp_route route;

        find_route(streams, stream->node, &route);
        take_route(command, &route);
    }
    if (now >= command->keep_alive_at) {
        stream->wants_ack = true;
        command->keep_alive_at = now + KEEP_ALIVE_NS;
    }
    /* Nobody reads it any more, and two ends that both close must not wait for each other's room. */
    if (stream->is_closing)
        evbuffer_drain(stream->incoming, evbuffer_get_length(stream->incoming));
    room = etdp_routed_room(command->route.n_hops);
    for (size_t size; (size = etdp_stream_emit(stream, bytes, room, now)) > 0;)
        send_along(streams, &command->route, command->is_caller, (struct reader){bytes, size}, now);
}

/* Returns when it is next due. */
static uint64_t serve(struct command_streams *streams, struct command_stream *command, uint64_t now)
{
    struct etdp_stream *stream = &command->stream;

    send_what_is_due(streams, command, now);
    if (!stream->has_ended && now < command->gives_up_at) {
        command->serve_at = MIN(stream->retry_at, MIN(command->keep_alive_at, command->gives_up_at));
        return command->serve_at;
    }
    if (command->is_caller && stream->received == 0 && streams->host->on_failure)
        streams->host->on_failure(streams->context, stream, stream->has_ended);
    send_close(streams, &command->route, stream->node, stream->id, now);
    destroy(streams, command);
    return CLOCK_NEVER;
}

static uint64_t run(struct etdp_tenant *tenant, uint64_t now)
{
    struct command_streams *streams = CONTAINER_OF(tenant, struct command_streams, tenant);
    uint64_t deadline = CLOCK_NEVER;

    for (struct command_stream *command = LIST_FIRST(&streams->all), *next; command; command = next) {
        uint64_t due_at = command->serve_at;

        next = LIST_NEXT(command, siblings);
        if (now >= due_at)
            due_at = serve(streams, command, now);
        deadline = MIN(deadline, due_at);
    }
    return deadline;
}

void command_streams_init(struct command_streams *streams, struct etdp *etdp,
                          const struct command_streams_host *host, void *context)
{
    *streams = (struct command_streams){.tenant = {.on_routed_message = on_routed_message, .run = run},
                                        .etdp = etdp,
                                        .host = host,
                                        .context = context};
    etdp->commands = &streams->tenant;
}

void command_streams_close_all(struct command_streams *streams, uint64_t now)
{
    struct command_stream *command;

    LIST_FOREACH (command, &streams->all, siblings) {
        send_close(streams, &command->route, command->stream.node, command->stream.id, now);
        command->stream.has_ended = true;
        command->serve_at = 0;
    }
}

void command_streams_release(struct command_streams *streams)
{
    streams->etdp->commands = NULL;
    for (struct command_stream *command = LIST_FIRST(&streams->all), *next; command; command = next) {
        next = LIST_NEXT(command, siblings);
        destroy(streams, command);
    }
}

struct etdp_stream *command_streams_call(struct command_streams *streams, uint64_t node, uint64_t now)
{
    if (streams->n_called == COMMAND_STREAMS_MAX_CALLED)
        return NULL;
    return &create(streams, node, (uint64_t)streams->etdp->boot << 32 | ++streams->n_calls, now)->stream;
}

bool command_streams_own_frame(const uint8_t *frame, size_t size)
{
    struct reader bytes = {frame, size};
    uint8_t pdu;

    read_part(&bytes, ETH_HLEN);
    if (read_u8(&bytes) != ETDP_PROTOCOL)
        return false;
    pdu = read_u8(&bytes);
    if (pdu != ETDP_ROUTED_MESSAGE)
        return pdu == ETDP_FRAGMENT; /* which may be of one */
    read_u16(&bytes);                /* the PDU's length */
    return etdp_tlv_read(&bytes).type == ETDP_TLV_STAMP && read_u8(&bytes) == ETDP_ROUTED_COMMAND;
}
