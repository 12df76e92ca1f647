#include "world.h"

#include <inttypes.h>

#include "calls.h"
#include "lib/memory.h"
#include "protocols/etdp/etdp_rekey.h"
#include "traffic.h"

#define FIRST_ID UINT64_C(0x020000000001)
#define MAX_CARRIER_DELAY_NS NS_PER_MS
#define MAX_STEPS_AT_ONCE 10000000

static bool has_carrier(const struct sim_link *link)
{
    return !link->is_unplugged && link->ends[0]->node->is_powered && link->ends[1]->node->is_powered;
}

bool world_link_works(const struct sim_link *link)
{
    return !link->is_unplugged && !link->ends[0]->is_deaf && !link->ends[1]->is_deaf &&
           link->ends[0]->node->is_running && link->ends[1]->node->is_running;
}

static void observe_frame(const struct sim_port *port, const uint8_t *bytes, size_t size)
{
    struct sim_node *node = port->node;
    struct world *world = node->world;
    struct etdp_frame frame;

    if (etdp_frame_decode(bytes, size, &node->node.etdp.settings.wire, &frame) != ETDP_SOUND)
        WORLD_FAIL(world, "node %" PRIx64 " has sent a frame that it would refuse", node->id);
    world->frames[frame.pdu]++;
    world->frames_of_switches[frame.pdu] += !node->is_root;
    node->has_sent |= frame.pdu != ETDP_ROUTED_MESSAGE;
    if (frame.pdu == ETDP_TOPO_REPLY) {
        world->n_reports += !node->is_amid_report;
        node->is_amid_report = !frame.position.has_reported;
    }
    if (!log_shows(LOG_LEVEL_DEBUG))
        return;
    WORLD_TRACE(world,
                "%" PRIx64 ":%u to %" PRIx64 ": %s %" PRIu64 "%s, heard %" PRIu64 "; %s%s, rank %" PRIx64
                ", wants %" PRIx64 ", %zu bytes",
                port->node->id, port->number, port->peer->node->id, etdp_frame_pdu_name(frame.pdu),
                frame.stamp.serial, frame.stamp.wants_answer ? "?" : "", frame.stamp.heard,
                frame.position.is_attached ? "attached" : "not attached",
                frame.position.is_child ? " here" : "", frame.position.rank, frame.position.wanted_rank,
                frame.body.left);
}

static void send_frame(struct node_port *node_port, const uint8_t *frame, size_t size)
{
    struct sim_port *port = CONTAINER_OF(node_real_port(node_port), struct sim_port, port);
    struct world *world = port->node->world;
    uint64_t delay_us = port->link->delay_us + prng_below(&world->prng, world->conditions.jitter_us);

    if (claim_classify(&node_port->claim, frame, size) == CLAIM_ETDP)
        observe_frame(port, frame, size);
    if (!has_carrier(port->link) || port->peer->is_deaf || size > ETH_HLEN + (size_t)port->link->mtu ||
        prng_below(&world->prng, 100) < world->conditions.loss_percent)
        return;
    agenda_add_frame(&world->agenda,
                     (struct happening){world->now + delay_us * NS_PER_US, port->peer->node, port->peer},
                     frame, size);
}

/* Both ends know it, or one, or neither. */
static void choose_mtu(struct world *world, struct sim_link *link)
{
    static const uint16_t mtus[] = {576, 1000, 1280, 1450};

    link->mtu = link->ends[0]->mtu = link->ends[1]->mtu = ETH_DATA_LEN;
    if (!world->conditions.has_small_mtus || prng_below(&world->prng, 2))
        return;
    link->mtu = mtus[prng_below(&world->prng, ARRAY_SIZE(mtus))];
    for (unsigned end = prng_below(&world->prng, 3); end < 2; end++)
        link->ends[end]->mtu = link->mtu;
}

static void lay_links(struct world *world, const struct graph *graph)
{
    for (unsigned i = 0; i < 2 * graph->n_edges; i++)
        world->nodes[graph->edges[i / 2].ends[i % 2]].n_ports++;
    for (struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        node->ports = memory_zeroed((node->n_ports + 1) * sizeof *node->ports);
        node->n_ports = 0;
    }
    for (unsigned i = 0; i < graph->n_edges; i++) {
        struct sim_link *link = &world->links[i];

        link->delay_us = graph->edges[i].delay_us;
        for (unsigned end = 0; end < 2; end++) {
            struct sim_node *node = &world->nodes[graph->edges[i].ends[end]];

            link->ends[end] = &node->ports[node->n_ports++];
            *link->ends[end] = (struct sim_port){.node = node, .link = link, .number = node->n_ports};
        }
        link->ends[0]->peer = link->ends[1];
        link->ends[1]->peer = link->ends[0];
        choose_mtu(world, link);
    }
}

struct world *world_create(const struct graph *graph, struct conditions conditions, uint64_t seed)
{
    static const char secret[] = "the simulated network's key";
    struct world *world = memory_zeroed(sizeof *world);

    *world = (struct world){conditions, {seed}, NS_PER_SECOND, graph->n_nodes, graph->n_edges};
    world->nodes = memory_zeroed(world->n_nodes * sizeof *world->nodes);
    world->links = memory_zeroed((world->n_links + 1) * sizeof *world->links);
    world->key = conditions.has_key ? etdp_key_create(secret, sizeof secret) : NULL;
    for (unsigned i = 0; i < world->n_nodes; i++)
        world->nodes[i] = (struct sim_node){world, FIRST_ID + i, graph->is_root[i], .is_powered = true};
    lay_links(world, graph);
    return world;
}

void world_destroy(struct world *world)
{
    for (struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        world_stop(node, true);
        free(node->ports);
    }
    etdp_key_destroy(world->key);
    etdp_key_destroy(world->next_key);
    agenda_release(&world->agenda);
    free(world->nodes);
    free(world->links);
    free(world);
}

static const struct sim_port *way_up(const struct sim_node *node)
{
    const struct etdp_port *up = node->is_running ? node->node.etdp.parent : NULL;

    return up ? &node->ports[etdp_port_real_number(up) - 1] : NULL;
}

const struct sim_node *world_parent(const struct sim_node *node)
{
    const struct etdp_port *up = node->node.etdp.parent;
    const struct sim_port *above = way_up(node) ? way_up(node)->peer : NULL;

    return above && above->node->is_running && above->port.etdp.link.nonce == up->link.peer.nonce
               ? above->node
               : NULL;
}

/* A new cycle would have to pass through the node that has just changed its parent. */
static void check_for_cycle(struct sim_node *node)
{
    node->n_parents = node->node.etdp.n_parents;
    for (const struct sim_node *above = world_parent(node); above; above = world_parent(above)) {
        if (above == node) {
            WORLD_FAIL(node->world, "node %" PRIx64 " is its own ancestor", node->id);
            return;
        }
    }
}

void world_wake(struct sim_node *node)
{
    struct world *world = node->world;
    uint64_t deadline = node_run(&node->node, world->now);

    if (node->n_parents != node->node.etdp.n_parents)
        check_for_cycle(node);
    if (deadline <= world->now)
        WORLD_FAIL(world, "node %" PRIx64 " has set a deadline that has passed", node->id);
    if (deadline < node->wake_at) {
        node->wake_at = deadline;
        agenda_add(&world->agenda, (struct happening){.at = deadline, .node = node});
    }
}

static void announce_carrier(struct sim_port *port)
{
    struct world *world = port->node->world;

    agenda_add(&world->agenda, (struct happening){world->now + prng_below(&world->prng, MAX_CARRIER_DELAY_NS),
                                                  port->node, port});
}

void world_plug(struct sim_link *link, bool is_plugged)
{
    link->is_unplugged = !is_plugged;
    announce_carrier(link->ends[0]);
    announce_carrier(link->ends[1]);
}

static void set_power(struct sim_node *node, bool is_powered)
{
    for (unsigned i = 0; is_powered != node->is_powered && i < node->n_ports; i++)
        announce_carrier(node->ports[i].peer);
    node->is_powered = is_powered;
}

static bool on_stream(void *context, struct etdp_stream *stream, int controller)
{
    return traffic_echo(context, stream);
}

void world_change_key(struct sim_node *node)
{
    static const char secret[] = "the simulated network's next key";
    struct world *world = node->world;

    if (!world->next_key)
        world->next_key = etdp_key_create(secret, sizeof secret);
    if (!node->is_running || etdp_key_equals(node->node.etdp.settings.wire.key, world->next_key))
        return;
    WORLD_TRACE(world, "%" PRIx64 " changes its key", node->id);
    etdp_rekey(&node->node.etdp, (struct etdp_keys){world->next_key}, world->now);
    world_wake(node);
}

void world_start(struct sim_node *node)
{
    static const struct node_host host = {send_frame};
    static const struct root_host root_host = {.on_stream = on_stream};
    struct world *world = node->world;
    struct node_settings settings = {.etdp = {.id = node->id,
                                              .kind = node->is_root ? ETDP_KIND_ROOT : ETDP_KIND_SWITCH,
                                              .period_ms = world->conditions.period_ms,
                                              .wire = {ETDP_DEFAULT_ETHERTYPE, world->key},
                                              .seed = prng_next(&world->prng)},
                                     .runs_etdp = true,
                                     .bfd_interval_us = world->conditions.bfd_interval_us,
                                     .describes_itself = world->conditions.has_details};

    if (node->is_running)
        return;
    WORLD_TRACE(world, "%" PRIx64 " starts%s", node->id, node->is_root ? " as a root" : "");
    node->is_running = true;
    node->wake_at = CLOCK_NEVER;
    node->n_parents = 0;
    set_power(node, true);
    if (world->next_key)
        settings.etdp.wire = (struct etdp_wire){ETDP_DEFAULT_ETHERTYPE, world->next_key, true, world->key};
    snprintf(settings.hddp.name, sizeof settings.hddp.name, "node %" PRIx64, node->id);
    node_init(&node->node, &settings, &host);
    if (node->is_root)
        root_init(node->root = memory_zeroed(sizeof *node->root), &node->node.etdp, &root_host, NULL);
    else
        uplink_init(&node->uplink, &node->node.etdp);
    calls_start(node);
    for (struct sim_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        node_add_port(&node->node, &port->port, &(struct node_port_settings){port->number, node->id},
                      world->now);
        node_set_mtu(&port->port, port->mtu);
        node_set_up(&port->port, has_carrier(port->link), world->now);
    }
    world_wake(node);
}

void world_stop(struct sim_node *node, bool keeps_power)
{
    if (!node->is_running)
        return;
    WORLD_TRACE(node->world, "%" PRIx64 " stops%s", node->id, keeps_power ? " silently" : "");
    node->is_running = false;
    set_power(node, keeps_power);
    calls_stop(node);
    if (node->is_root)
        root_release(node->root);
    else
        uplink_release(&node->uplink);
    free(node->root);
    node->root = NULL;
    node_release(&node->node);
}

/* A frame's arrival if there is one; else a look at the port's carrier; else the node's deadline. */
static void carry_out(struct world *world, const struct happening *happening)
{
    struct sim_node *node = happening->node;
    struct sim_port *port = happening->port;

    if (!node->is_running || (!port && happening->at != node->wake_at))
        return;
    if (happening->frame)
        node_receive(&port->port, happening->frame, happening->size, world->now);
    else if (port)
        node_set_up(&port->port, has_carrier(port->link), world->now);
    else
        node->wake_at = CLOCK_NEVER;
    world->n_steps++;
    world_wake(node);
}

void world_run_for(struct world *world, uint64_t duration_ns)
{
    uint64_t end = world->now + duration_ns;
    struct happening happening;

    while (!world->has_failed && agenda_take(&world->agenda, end, &happening)) {
        world->now = happening.at;
        carry_out(world, &happening);
        free(happening.frame);
        if (world->agenda.size > MAX_STEPS_AT_ONCE)
            WORLD_FAIL(world, "there is a storm of frames");
    }
    if (!world->has_failed)
        world->now = end;
}
