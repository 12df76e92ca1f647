#include "calls.h"

#include <inttypes.h>

#include "lib/memory.h"
#include "node/command_streams.h"
#include "root/command_route.h"
#include "traffic.h"

struct sim_calls {
    struct command_streams streams;
    struct etdp_stream *stream; /* of a root's call; or NULL */
    uint32_t boot;              /* of the node that it called */
    uint64_t n_written;
    uint64_t n_echoed;
};

static uint8_t byte_at(const struct etdp_stream *stream, uint64_t offset)
{
    return (uint8_t)hash_mix(stream->id, offset);
}

void calls_start(struct sim_node *node)
{
    static const struct command_streams_host host = {traffic_echo};

    node->calls = memory_zeroed(sizeof *node->calls);
    command_streams_init(&node->calls->streams, &node->node.etdp, &host, NULL);
    if (node->is_root)
        node->calls->streams.router = (struct command_router){command_route_find, node->root};
}

void calls_stop(struct sim_node *node)
{
    command_streams_release(&node->calls->streams);
    free(node->calls);
    node->calls = NULL;
}

static void check_echo(void *user)
{
    struct sim_node *node = user;
    struct sim_calls *calls = node->calls;
    struct etdp_stream *stream = calls->stream;
    uint8_t bytes[1024];

    for (int n; (n = evbuffer_remove(stream->incoming, bytes, sizeof bytes)) > 0;) {
        for (int i = 0; i < n; i++) {
            if (calls->n_echoed == calls->n_written || bytes[i] != byte_at(stream, calls->n_echoed++))
                WORLD_FAIL(node->world, "the call of root %" PRIx64 " is corrupt", node->id);
        }
    }
    if (stream->has_ended || calls->n_echoed == calls->n_written) {
        stream->is_closing = true;
        stream->on_change = NULL;
        calls->stream = NULL;
    }
}

static bool call_someone(struct sim_node *node)
{
    const struct view *view = node->root->view;
    struct sim_calls *calls = node->calls;
    const struct etdp_summary *callee;

    if (view->n_nodes < 2)
        return false;
    callee = &view->nodes[1 + prng_below(&node->world->prng, view->n_nodes - 1)].summary;
    calls->stream = command_streams_call(&calls->streams, callee->id, node->world->now);
    if (!calls->stream)
        return false;
    calls->stream->on_change = check_echo;
    calls->stream->user = node;
    calls->boot = callee->boot;
    calls->n_written = calls->n_echoed = 0;
    return true;
}

void calls_write(struct world *world, unsigned size)
{
    for (struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        struct sim_calls *calls = node->calls;

        if (!world->conditions.has_streams || size == 0 || !node->root ||
            (!calls->stream && !call_someone(node)))
            continue;
        for (unsigned i = 0; i < size; i++)
            evbuffer_add(calls->stream->outgoing, &(uint8_t){byte_at(calls->stream, calls->n_written++)}, 1);
        calls->stream->on_use(calls->stream);
        world_wake(node);
    }
}

bool calls_are_pending(const struct sim_node *node)
{
    const struct etdp_stream *stream = node->calls->stream;
    const struct view_node *callee = stream ? view_find(node->root->view, stream->node) : NULL;

    return callee && callee->summary.boot == node->calls->boot;
}
