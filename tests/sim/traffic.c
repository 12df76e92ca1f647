#include "traffic.h"

#include <inttypes.h>

static uint8_t byte_at(const struct sim_node *node, uint64_t offset)
{
    return (uint8_t)hash_mix(node->id + node->n_streams, offset);
}

static void send_back(void *user)
{
    struct etdp_stream *stream = user;

    if (evbuffer_get_length(stream->outgoing) < ETDP_STREAM_WINDOW)
        evbuffer_add_buffer(stream->outgoing, stream->incoming);
}

bool traffic_echo(void *context, struct etdp_stream *stream)
{
    stream->on_change = send_back;
    stream->user = stream;
    return true;
}

static void check_echo(void *user)
{
    struct sim_node *node = user;
    uint8_t bytes[1024];

    for (int n; (n = evbuffer_remove(node->uplink.channels[0].stream.incoming, bytes, sizeof bytes)) > 0;) {
        for (int i = 0; i < n; i++) {
            if (node->n_echoed == node->n_written || bytes[i] != byte_at(node, node->n_echoed++))
                WORLD_FAIL(node->world, "the stream of node %" PRIx64 " is corrupt", node->id);
        }
    }
}

static void write_some(struct sim_node *node, unsigned size)
{
    struct etdp_stream *stream = &node->uplink.channels[0].stream;

    if (!node->uplink.channels[0].has_stream) {
        if (!uplink_open(&node->uplink, 0))
            return;
        stream->on_change = check_echo;
        stream->user = node;
        node->n_written = node->n_echoed = 0;
        node->n_streams++;
    }
    while (size > 0) {
        uint8_t bytes[1024];
        unsigned n = MIN(size, sizeof bytes);

        for (unsigned i = 0; i < n; i++)
            bytes[i] = byte_at(node, node->n_written++);
        evbuffer_add(stream->outgoing, bytes, n);
        size -= n;
    }
    world_wake(node);
}

void traffic_write(struct world *world, unsigned most_bytes)
{
    for (struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        if (world->conditions.has_streams && node->is_running && !node->is_root)
            write_some(node, most_bytes > 0 ? 1 + prng_below(&world->prng, most_bytes) : 0);
    }
}

bool traffic_is_answered(const struct sim_node *node)
{
    return node->uplink.channels[0].has_stream && node->uplink.channels[0].stream.is_open &&
           node->n_echoed == node->n_written;
}
