/* A neighbour lies, in a simulated network of two roots and two switches that run eTDP and SHP. Its frames
 * reach the tree, the streams, the roots' maps and their exchange. */
#include "calls.h"
#include "lib/memory.h"
#include "node/command_streams.h"
#include "node/segment.h"
#include "protocols/etdp/etdp_key.h"
#include "root/graph.h"
#include "root/view_json.h"
#include "script.h"
#include "traffic.h"

#define N_NODES 4
#define BOOT_TOKEN 0xb0070000 /* plus a node's index, it stands for that node's boot */
#define HEADER_SIZE 4
#define STAMP_FLAGS_OFFSET (ETH_HLEN + HEADER_SIZE + ETDP_TLV_HEADER_SIZE)
#define PROOF_OFFSET 9 /* from there */
#define PROOF_SIZE 28
#define SIGNATURE_TLV_SIZE (ETDP_TLV_HEADER_SIZE + ETDP_SIGNATURE_SIZE)
#define END_NS (12 * NS_PER_SECOND)

enum kind {
    FRAME, /* on the link's end that the argument chooses, like the next two */
    LIE,   /* a frame that is given its true length, the real neighbour's proof, and a signature */
    REPLUG,
    RESTART, /* stops or starts the node that the argument chooses */
    WRITE,   /* into the streams */
    PAUSE,
    REBUILD, /* the argument's bits turn on a key, BFD, and sharing for the first link */
    KINDS,
};

static struct graph_edge edges[] = {{{0, 1}, 100}, {{1, 2}, 100}, {{0, 2}, 900}, {{2, 3}, 500}};
static struct world *world;
static json_t *last_graph;

static void check_event(void *context, const char *event, json_t *details)
{
    REQUIRE(json_object_size(details) > 0);
    json_decref(details);
}

static void publish_map(void)
{
    json_t *graph;

    if (!world->nodes[0].root)
        return;
    graph = view_json(world->nodes[0].root->view);
    REQUIRE(json_is_array(json_object_get(graph, "nodes")));
    if (last_graph)
        graph_compare(last_graph, graph, check_event, NULL);
    json_decref(last_graph);
    last_graph = graph;
}

/* A lie may make a cycle or garble a stream, and the input then ends. No other fault is excused. */
static void check_world(void)
{
    const char *fault = world->fault.text;

    if (world->has_failed && !strstr(fault, "its own ancestor") && !strstr(fault, "is corrupt"))
        script_fail("%s", fault);
}

static void build(unsigned choice)
{
    struct graph graph = {N_NODES, ARRAY_SIZE(edges), edges, (bool[N_NODES]){true, false, false, true}};
    struct conditions conditions = {.bfd_interval_us = choice & 2 ? 100000 : 0,
                                    .period_ms = 1000,
                                    .has_key = choice & 1,
                                    .has_streams = true,
                                    .has_details = true};

    if (world)
        world_destroy(world);
    world = world_create(&graph, conditions, 1);
    for (unsigned i = 0; i < N_NODES; i++)
        world_start(&world->nodes[i]);
    for (unsigned end = 0; choice & 4 && end < 2; end++)
        segment_share(&world->links[0].ends[end]->port, world->now);
}

static void check_round_trip(const uint8_t *bytes, size_t size, const struct etdp_wire *wire)
{
    uint8_t copies[2][2 * ETDP_MAX_FRAME_SIZE];
    struct etdp_frame frame;

    if (etdp_frame_decode(bytes, size, wire, &frame) != ETDP_SOUND)
        return;
    size = etdp_frame_encode(&frame, wire, 0, copies[0]);
    REQUIRE(etdp_frame_decode(copies[0], size, wire, &frame) == ETDP_SOUND);
    REQUIRE(etdp_frame_encode(&frame, wire, 0, copies[1]) == size && memcmp(copies[0], copies[1], size) == 0);
}

static void receive(struct sim_port *port, const uint8_t *bytes, size_t size)
{
    if (!port->node->is_running)
        return;
    command_streams_own_frame(bytes, size);
    check_round_trip(bytes, size, &port->node->node.settings.etdp.wire);
    node_receive(&port->port, bytes, size, world->now);
    world_wake(port->node);
}

static void replace_tokens(uint8_t *bytes, size_t size)
{
    for (uint8_t *at = bytes; at + sizeof(uint32_t) <= bytes + size; at++) {
        uint32_t index = load_be32(at) - BOOT_TOKEN;

        if (index < N_NODES)
            store_be32(at, world->nodes[index].node.etdp.boot);
    }
}

static void add_proof(uint8_t *bytes, size_t size, struct etdp_link *sender)
{
    size_t at = STAMP_FLAGS_OFFSET + PROOF_OFFSET + (bytes[ETH_HLEN + 1] == ETDP_TOPO_REQUEST) * ETDP_ID_SIZE;
    uint8_t *end;

    if (at + PROOF_SIZE > size)
        return;
    end = append_be(append_be(bytes + at, 8, sender->nonce), 6, ++sender->serial);
    append_be(append_be(end, 8, sender->peer.nonce), 6, sender->peer.serial);
}

static void lie(struct sim_port *port, const struct step *step)
{
    size_t size = step->size + (world->key ? SIGNATURE_TLV_SIZE : 0);
    uint8_t *bytes = memcpy(memory_zeroed(size), step->bytes, step->size);

    if (step->size >= ETH_HLEN + HEADER_SIZE) {
        store_be16(bytes + ETH_HLEN + 2, step->size - ETH_HLEN);
        replace_tokens(bytes, step->size);
        add_proof(bytes, step->size, &port->peer->port.etdp.link);
        if (world->key)
            etdp_key_sign(world->key, bytes + ETH_HLEN, step->size - ETH_HLEN,
                          etdp_tlv_start(bytes + step->size, ETDP_TLV_SIGNATURE, ETDP_SUBTYPE_PLAIN,
                                         ETDP_SIGNATURE_SIZE));
    }
    receive(port, bytes, size);
    free(bytes);
}

static void carry_out(const struct step *step)
{
    struct sim_link *link = &world->links[step->argument / 2 % ARRAY_SIZE(edges)];
    struct sim_node *node = &world->nodes[step->argument % N_NODES];

    if (world->has_failed || world->now > END_NS)
        return;
    switch (step->kind % KINDS) {
    case FRAME:
        receive(link->ends[step->argument % 2], step->bytes, step->size);
        break;
    case LIE:
        lie(link->ends[step->argument % 2], step);
        break;
    case REPLUG:
        world_plug(link, link->is_unplugged);
        break;
    case RESTART:
        if (node->is_running)
            world_stop(node, step->argument & N_NODES);
        else
            world_start(node);
        break;
    case WRITE:
        traffic_write(world, step->argument * 16);
        calls_write(world, step->argument * 16);
        break;
    case PAUSE:
        world_run_for(world, step->argument * step->argument * NS_PER_MS / 16);
        publish_map();
        break;
    case REBUILD:
        if (world->n_steps == 0)
            build(step->argument);
        break;
    }
    check_world();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    hash_seed = 1;
    build(0);
    script_run((struct reader){data, size}, carry_out);
    world_destroy(world);
    json_decref(last_graph);
    world = NULL;
    last_graph = NULL;
    return 0;
}
