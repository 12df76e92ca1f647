#include "hybrid.h"

#include <inttypes.h>

#include "hybrid_truth.h"
#include "lib/memory.h"

#define FIRST_ID UINT64_C(0x020000000001)
#define FIRST_MAC UINT64_C(0x060000000000)
#define FIRST_ASKER UINT64_C(0x0a0000000001)
#define MAX_CARRIER_DELAY_NS NS_PER_MS
#define MAX_CONTROL_DELAY_US 2000
#define RADIO_DELAY_US 500 /* where the graph gives none */
#define FIRST_ATTACHED_ID UINT64_C(0x0e0000000000)
#define MAX_ATTACHED 50 /* more than one reply holds */
#define REPLAY_PERCENT 5
#define MAX_REPLAY_PERIODS 40
#define MAX_STEPS_AT_ONCE 2000000
#define MAX_NODES_CHECKED_AT_EACH_CHANGE 32 /* Larger charts are checked once in each round. */

/* A happening's node is a hybrid_node for the first three, a channel for the next three, else an asker. */
enum kind {
    ARRIVAL,
    CARRIER,
    DEVICE_DEADLINE,
    PACKET_OUT,
    PACKET_IN,
    PORT_STATUS,
    ASKER_DEADLINE,
};

static bool has_carrier(const struct hybrid_port *port)
{
    return !port->peer || (!port->is_unplugged && port->node->is_powered && port->peer->node->is_powered);
}

struct hybrid_path *hybrid_find_path(const struct hybrid_port *from, const struct hybrid_port *to)
{
    for (unsigned i = 0; i < from->n_paths; i++) {
        if (from->paths[i].to == to)
            return &from->paths[i];
    }
    return NULL;
}

static bool reaches(const struct hybrid_port *from, const struct hybrid_port *to)
{
    const struct hybrid_path *path = hybrid_find_path(from, to);

    return path && path->is_open && from->node->is_running && has_carrier(from);
}

bool hybrid_link_works(const struct hybrid_port *one, const struct hybrid_port *other)
{
    return reaches(one, other) && reaches(other, one);
}

static void open_path(struct hybrid_port *from, struct hybrid_port *to, uint32_t delay_us)
{
    if (from == to || hybrid_find_path(from, to))
        return;
    from->paths = memory_resize(from->paths, (from->n_paths + 1) * sizeof *from->paths);
    from->paths[from->n_paths++] = (struct hybrid_path){to, delay_us, true};
}

void hybrid_set_reach(struct hybrid_port *from, struct hybrid_port *to, bool is_open)
{
    struct hybrid_path *path = hybrid_find_path(from, to);

    WORLD_TRACE(from->node->world, "%s:%u %s %s:%u", from->node->settings.name, from->port.number,
                is_open ? "reaches" : "does not reach", to->node->settings.name, to->port.number);
    if (path)
        path->is_open = is_open;
    else if (is_open)
        open_path(from, to, RADIO_DELAY_US);
}

const struct hybrid_port *hybrid_find_port(const struct hybrid *world, uint64_t id, uint32_t number)
{
    const struct hybrid_node *node = id - FIRST_ID < world->n_nodes ? &world->nodes[id - FIRST_ID] : NULL;

    return node && number - 1 < node->n_ports ? &node->ports[number - 1] : NULL;
}

static void observe_frame(const struct hybrid_port *port, const uint8_t *bytes, size_t size)
{
    struct hybrid *world = port->node->world;
    struct hddp_frame frame;

    if (!hddp_frame_decode(bytes, size, &frame)) {
        WORLD_FAIL(world, "%s has sent a frame that it would refuse", port->node->settings.name);
        return;
    }
    world->counts.frames[frame.opcode]++;
    WORLD_TRACE(world, "%s:%u to %012" PRIx64 ": %s, asker %" PRIx64 ", round %u, %u devices, flags %x",
                port->node->settings.name, port->port.number, frame.destination,
                hddp_frame_opcode_name(frame.opcode), frame.trailer.asker, frame.trailer.round, frame.count,
                frame.trailer.flags);
}

/* Replies alone, since a request that is played again is answered, which would pass for a storm. */
static void record(struct hybrid *world, struct happening arrival, const uint8_t *frame, size_t size)
{
    uint64_t period_ns = world->conditions.period_ms * NS_PER_MS;

    if (load_be16(frame + ETH_HLEN) != HDDP_REPLY || prng_below(&world->prng, 100) >= REPLAY_PERCENT)
        return;
    arrival.at += period_ns * (2 * HDDP_FRESH_ROUNDS + prng_below(&world->prng, MAX_REPLAY_PERIODS));
    agenda_add_frame(&world->agenda, arrival, frame, size);
}

void hybrid_transmit(struct hybrid_port *port, const uint8_t *frame, size_t size)
{
    struct hybrid *world = port->node->world;

    observe_frame(port, frame, size);
    for (unsigned i = 0; has_carrier(port) && i < port->n_paths; i++) {
        const struct hybrid_path *path = &port->paths[i];
        uint64_t delay_us = path->delay_us + prng_below(&world->prng, world->conditions.jitter_us);
        struct happening arrival = {world->now + delay_us * NS_PER_US, path->to->node, path->to, ARRIVAL};

        if (path->is_open && prng_below(&world->prng, 100) >= world->conditions.loss_percent)
            agenda_add_frame(&world->agenda, arrival, frame, size);
        if (path->is_open && world->conditions.has_keys)
            record(world, arrival, frame, size);
    }
}

static void send_from_device(struct hddp_port *port, const uint8_t *frame, size_t size)
{
    hybrid_transmit(CONTAINER_OF(port, struct hybrid_port, port), frame, size);
}

/* A channel loses nothing and keeps the order. */
static struct happening across(struct hybrid_channel *channel, struct hybrid_port *port, enum kind kind)
{
    const struct hybrid_node *node = channel->node;

    return (struct happening){node->world->now + node->control_delay_us * NS_PER_US, channel, port, kind};
}

static void send_packet_out(struct hddp_switch *self, const struct hddp_switch_port *ports, unsigned n_ports,
                            const uint8_t *frame, size_t size)
{
    struct hybrid_channel *channel = CONTAINER_OF(self, struct hybrid_channel, as_surveyed);
    struct hybrid_node *node = channel->node;
    uint8_t copy[ETH_FRAME_LEN];

    node->world->counts.packet_outs++;
    memcpy(copy, frame, size);
    for (unsigned i = 0; i < n_ports; i++) {
        store_be(copy + ETH_ALEN, ETH_ALEN, ports[i].mac);
        agenda_add_frame(&node->world->agenda, across(channel, &node->ports[ports[i].number - 1], PACKET_OUT),
                         copy, size);
    }
}

static struct hybrid_port *add_port(struct hybrid_node *node, bool is_radio)
{
    uint64_t index = node - node->world->nodes;
    struct hybrid_port *port;

    if (is_radio && node->radio)
        return node->radio;
    port = &node->ports[node->n_ports++];
    port->node = node;
    port->port = (struct hddp_port){
        .number = node->n_ports, .mac = FIRST_MAC | index << 16 | node->n_ports, .is_wireless = is_radio};
    snprintf(port->name, sizeof port->name, "p%u", node->n_ports);
    port->port.name = port->name;
    node->radio = is_radio ? port : node->radio;
    return port;
}

static void lay_links(struct hybrid *world, const struct graph *graph)
{
    for (unsigned i = 0; i < 2 * graph->n_edges; i++)
        world->nodes[graph->edges[i / 2].ends[i % 2]].n_ports++;
    for (struct hybrid_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        node->ports = memory_zeroed((node->n_ports + 1) * sizeof *node->ports);
        node->n_ports = 0;
    }
    for (const struct graph_edge *edge = graph->edges; edge < graph->edges + graph->n_edges; edge++) {
        struct hybrid_port *one = add_port(&world->nodes[edge->ends[0]], edge->is_radio);
        struct hybrid_port *other = add_port(&world->nodes[edge->ends[1]], edge->is_radio);

        one->peer = edge->is_radio ? NULL : other;
        other->peer = edge->is_radio ? NULL : one;
        open_path(one, other, edge->delay_us);
        if (!edge->is_one_way)
            open_path(other, one, edge->delay_us);
    }
}

static void init_node(struct hybrid *world, unsigned index, bool is_switch)
{
    static const uint16_t types[] = {HDDP_TYPE_BRIDGE, HDDP_TYPE_GATEWAY, HDDP_TYPE_HOST, HDDP_TYPE_SENSOR,
                                     HDDP_TYPE_SENSOR + 4};
    struct hybrid_node *node = &world->nodes[index];

    *node = (struct hybrid_node){world, .is_powered = true};
    node->settings = (struct hddp_settings){FIRST_ID + index, .hello_ms = world->conditions.hello_ms,
                                            .timeout_ms = HDDP_DEFAULT_TIMEOUT_MS};
    node->settings.type = is_switch ? HDDP_TYPE_SDN : types[prng_below(&world->prng, ARRAY_SIZE(types))];
    node->settings.keys = world->keys;
    TAILQ_INIT(&node->attached);
    node->attached_table.devices = &node->attached;
    snprintf(node->settings.name, sizeof node->settings.name, "n%u", index);
    node->control_delay_us = 1 + prng_below(&world->prng, MAX_CONTROL_DELAY_US);
    for (unsigned i = 0; is_switch && i < world->n_askers; i++)
        node->channels[i] =
            (struct hybrid_channel){{.id = node->settings.id, .send = send_packet_out}, node, true};
}

void hybrid_change_details(struct hybrid_node *node)
{
    struct hybrid *world = node->world;
    uint32_t address = prng_next(&world->prng);
    uint16_t port;

    if (!world->conditions.has_details || hybrid_is_switch(node) || node->n_ports == 0)
        return;
    node->addresses = (struct ip_addresses){0};
    ip_addresses_add(&node->addresses, &address, sizeof address);
    port = 1 + prng_below(&world->prng, node->n_ports);
    attached_device_remove_on_port(&node->attached_table, port, 0);
    for (unsigned n = prng_below(&world->prng, 2) * prng_below(&world->prng, MAX_ATTACHED); n > 0; n--) {
        if (node->attached_table.count < MAX_ATTACHED)
            attached_device_add(&node->attached_table,
                                &(struct attached_device){.id = FIRST_ATTACHED_ID + (uint64_t)address + n,
                                                          port,
                                                          HDDP_TYPE_SENSOR,
                                                          ATTACHED_BY_LLDP,
                                                          "sensor",
                                                          .seen_at = world->now});
    }
    if (node->is_running)
        hddp_note_change(&node->hddp, world->now);
}

void hybrid_swap_keys(struct hybrid_node *node)
{
    SWAP(node->settings.keys.items[0], node->settings.keys.items[1]);
    node->hddp.settings.keys = node->settings.keys;
}

struct hybrid *hybrid_create(const struct graph *graph, struct hybrid_conditions conditions, uint64_t seed)
{
    struct hybrid *world = memory_zeroed(sizeof *world);

    *world = (struct hybrid){conditions, {seed}, NS_PER_SECOND, graph->n_nodes};
    world->nodes = memory_zeroed(world->n_nodes * sizeof *world->nodes);
    world->n_askers = 1 + conditions.has_second_asker;
    if (conditions.has_keys)
        world->keys = (struct hddp_keys){2, {etdp_key_create("old", 3), etdp_key_create("new", 3)}};
    for (unsigned i = 0; i < world->n_askers; i++) {
        hddp_survey_init(&world->askers[i].survey, FIRST_ASKER + i, conditions.period_ms);
        world->askers[i].survey.keys = &world->keys;
        world->askers[i].wake_at = CLOCK_NEVER;
    }
    for (unsigned i = 0; i < world->n_nodes; i++)
        init_node(world, i, graph->is_root[i]);
    lay_links(world, graph);
    for (unsigned i = 0; i < world->n_nodes; i++)
        hybrid_change_details(&world->nodes[i]);
    return world;
}

void hybrid_destroy(struct hybrid *world)
{
    for (unsigned i = 0; i < world->n_nodes; i++)
        hybrid_stop(&world->nodes[i], true);
    for (struct hybrid_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        for (unsigned i = 0; i < node->n_ports; i++) {
            attached_device_remove_on_port(&node->attached_table, i + 1, 0);
            free(node->ports[i].paths);
        }
        free(node->ports);
    }
    for (unsigned i = 0; i < world->n_askers; i++)
        hddp_survey_release(&world->askers[i].survey);
    hddp_keys_clear(&world->keys);
    agenda_release(&world->agenda);
    free(world->nodes);
    free(world);
}

static void wake_by(struct hybrid *world, uint64_t *wake_at, struct happening deadline)
{
    if (deadline.at < *wake_at) {
        *wake_at = deadline.at;
        agenda_add(&world->agenda, deadline);
    }
}

static void run_device(struct hybrid_node *node)
{
    struct hybrid *world = node->world;
    uint64_t deadline = hddp_run(&node->hddp, world->now);

    if (deadline <= world->now)
        WORLD_FAIL(world, "%s has set a deadline that has passed", node->settings.name);
    wake_by(world, &node->wake_at, (struct happening){deadline, node, NULL, DEVICE_DEADLINE});
}

static void run_asker(struct hybrid *world, struct hybrid_asker *asker)
{
    struct hddp_survey *survey = &asker->survey;
    uint32_t round = survey->round;
    uint64_t deadline = hddp_survey_run(survey, world->now);

    world->counts.rounds += round != survey->round;
    if (deadline <= world->now)
        WORLD_FAIL(world, "an asker has set a deadline that has passed");
    wake_by(world, &asker->wake_at, (struct happening){deadline, asker, NULL, ASKER_DEADLINE});
    if (asker->n_changes != survey->chart.n_changes &&
        (round != survey->round || world->n_nodes <= MAX_NODES_CHECKED_AT_EACH_CHANGE)) {
        asker->n_changes = survey->chart.n_changes;
        hybrid_truth_check_for_invention(world, &survey->chart);
    }
}

/* Not at once, so that switches that start together are in the same round. */
static void rouse_asker(struct hybrid *world, struct hybrid_asker *asker)
{
    wake_by(world, &asker->wake_at, (struct happening){world->now, asker, NULL, ASKER_DEADLINE});
}

void hybrid_ask_now(struct hybrid *world, unsigned asker)
{
    world->askers[asker].survey.ask_early_at = world->now;
    run_asker(world, &world->askers[asker]);
}

static void announce_carrier(struct hybrid_port *port)
{
    struct hybrid *world = port->node->world;
    uint64_t at = world->now + prng_below(&world->prng, MAX_CARRIER_DELAY_NS);

    agenda_add(&world->agenda, (struct happening){at, port->node, port, CARRIER});
}

void hybrid_plug(struct hybrid_port *port, bool is_plugged)
{
    WORLD_TRACE(port->node->world, "%s:%u is %s", port->node->settings.name, port->port.number,
                is_plugged ? "plugged" : "unplugged");
    port->is_unplugged = port->peer->is_unplugged = !is_plugged;
    announce_carrier(port);
    announce_carrier(port->peer);
}

static void set_power(struct hybrid_node *node, bool is_powered)
{
    for (unsigned i = 0; is_powered != node->is_powered && i < node->n_ports; i++) {
        if (node->ports[i].peer)
            announce_carrier(node->ports[i].peer);
    }
    node->is_powered = is_powered;
}

static struct hybrid_asker *asker_of(const struct hybrid_channel *channel)
{
    return &channel->node->world->askers[channel - channel->node->channels];
}

static void report_port(struct hybrid_channel *channel, const struct hybrid_port *port)
{
    hddp_survey_set_port(&asker_of(channel)->survey, &channel->as_surveyed,
                         (struct hddp_switch_port){port->port.number, port->port.mac}, has_carrier(port),
                         channel->node->world->now);
}

static void set_channels(struct hybrid_node *node, bool are_open)
{
    struct hybrid *world = node->world;

    for (struct hybrid_channel *channel = node->channels; channel < node->channels + world->n_askers;
         channel++) {
        if (!channel->is_wanted)
            continue;
        channel->is_open = are_open;
        (are_open ? hddp_survey_add : hddp_survey_remove)(&asker_of(channel)->survey, &channel->as_surveyed,
                                                          world->now);
        for (unsigned i = 0; are_open && i < node->n_ports; i++)
            report_port(channel, &node->ports[i]);
        rouse_asker(world, asker_of(channel));
    }
}

static void start_device(struct hybrid_node *node)
{
    node->settings.seed = prng_next(&node->world->prng);
    node->wake_at = CLOCK_NEVER;
    hddp_init(&node->hddp, &node->settings, send_from_device);
    if (node->world->conditions.has_details) {
        node->hddp.addresses = &node->addresses;
        node->hddp.attached = &node->attached;
    }
    for (struct hybrid_port *port = node->ports; port < node->ports + node->n_ports; port++) {
        port->port.is_live = false;
        hddp_add_port(&node->hddp, &port->port);
        hddp_set_live(&node->hddp, &port->port, has_carrier(port), node->world->now);
    }
    run_device(node);
}

void hybrid_start(struct hybrid_node *node)
{
    if (node->is_running)
        return;
    WORLD_TRACE(node->world, "%s starts as a %s", node->settings.name,
                hddp_frame_type_name(node->settings.type));
    node->is_running = true;
    set_power(node, true);
    if (hybrid_is_switch(node))
        set_channels(node, true);
    else
        start_device(node);
}

void hybrid_stop(struct hybrid_node *node, bool keeps_power)
{
    if (!node->is_running)
        return;
    WORLD_TRACE(node->world, "%s stops%s", node->settings.name, keeps_power ? " silently" : "");
    node->is_running = false;
    set_power(node, keeps_power);
    if (hybrid_is_switch(node))
        set_channels(node, false);
    else
        hddp_release(&node->hddp);
}

void hybrid_start_all(struct hybrid *world)
{
    for (unsigned i = 0; i < world->n_nodes; i++) {
        if (!hybrid_is_switch(&world->nodes[i]))
            hybrid_start(&world->nodes[i]);
    }
    hybrid_run_for(world, 2 * NS_PER_MS * world->conditions.hello_ms);
    for (unsigned i = 0; i < world->n_nodes; i++)
        hybrid_start(&world->nodes[i]);
}

static void happen_at_device(struct hybrid_node *node, const struct happening *happening)
{
    struct hybrid_port *port = happening->port;

    if (happening->kind == ARRIVAL)
        hddp_receive(&node->hddp, &port->port, happening->frame, happening->size, happening->at);
    else if (happening->kind == CARRIER)
        hddp_set_live(&node->hddp, &port->port, has_carrier(port), happening->at);
    else if (happening->at == node->wake_at)
        node->wake_at = CLOCK_NEVER;
    run_device(node);
}

static void happen_at_switch(struct hybrid_node *node, const struct happening *happening)
{
    struct hybrid *world = node->world;

    for (struct hybrid_channel *channel = node->channels; channel < node->channels + world->n_askers;
         channel++) {
        if (channel->is_open && happening->kind == ARRIVAL) {
            world->counts.packet_ins++;
            agenda_add_frame(&world->agenda, across(channel, happening->port, PACKET_IN), happening->frame,
                             happening->size);
        } else if (channel->is_open) {
            agenda_add(&world->agenda, across(channel, happening->port, PORT_STATUS));
        }
    }
}

static void happen_on_channel(struct hybrid_channel *channel, const struct happening *happening)
{
    struct hybrid_port *port = happening->port;

    if (!channel->is_open)
        return;
    if (happening->kind == PACKET_OUT)
        hybrid_transmit(port, happening->frame, happening->size);
    else if (happening->kind == PACKET_IN)
        hddp_survey_receive(&asker_of(channel)->survey, &channel->as_surveyed, port->port.number,
                            happening->frame, happening->size, happening->at);
    else
        report_port(channel, port);
    run_asker(channel->node->world, asker_of(channel));
}

static void carry_out(struct hybrid *world, const struct happening *happening)
{
    if (happening->kind == ASKER_DEADLINE) {
        struct hybrid_asker *asker = happening->node;

        asker->wake_at = happening->at == asker->wake_at ? CLOCK_NEVER : asker->wake_at;
        run_asker(world, asker);
    } else if (happening->kind >= PACKET_OUT) {
        happen_on_channel(happening->node, happening);
    } else {
        struct hybrid_node *node = happening->node;

        if (node->is_running)
            (hybrid_is_switch(node) ? happen_at_switch : happen_at_device)(node, happening);
    }
}

void hybrid_run_for(struct hybrid *world, uint64_t duration_ns)
{
    uint64_t end = world->now + duration_ns;
    struct happening happening;

    /* What is due at the very end is left, so that a period holds one round and not two. */
    while (!world->has_failed && agenda_take(&world->agenda, end - 1, &happening)) {
        world->now = happening.at;
        world->n_steps++;
        carry_out(world, &happening);
        free(happening.frame);
        if (world->agenda.size > MAX_STEPS_AT_ONCE)
            WORLD_FAIL(world, "there is a storm of frames");
    }
    if (!world->has_failed)
        world->now = end;
}
