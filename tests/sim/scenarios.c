#include "scenarios.h"

#include <inttypes.h>

#include "calls.h"
#include "lib/memory.h"
#include "rest.h"
#include "traffic.h"

#define START_NS (2 * NS_PER_SECOND)
#define ROUND_NS (4 * NS_PER_SECOND)    /* within the default period */
#define REPAIR_NS (150 * NS_PER_MS)     /* before the root starts to move nodes */
#define FLIGHT_NS (100 * NS_PER_MS)     /* for what was sent before the last failure to arrive */
#define LAST_MOVES_NS (500 * NS_PER_MS) /* for orders that are on their way */
#define TICK_NS (50 * NS_PER_US)
#define MAX_MISHAPS 12

static void start_all(struct world *world, bool roots)
{
    for (struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        if (node->is_root == roots)
            world_start(node);
    }
}

static json_t *name_counts(const uint64_t *by_pdu)
{
    json_t *counts = json_object();

    for (enum etdp_pdu pdu = ETDP_TOPO_REQUEST; pdu < ETDP_PDU_LIMIT; pdu++)
        json_object_set_new(counts, etdp_frame_pdu_name(pdu), json_integer((json_int_t)by_pdu[pdu]));
    return counts;
}

/* Since the last call. */
static json_t *take_frame_counts(struct world *world)
{
    json_t *counts = name_counts(world->frames);

    json_object_set_new(counts, "reports", json_integer((json_int_t)world->n_reports));
    memset(world->frames, 0, sizeof world->frames);
    memset(world->frames_of_switches, 0, sizeof world->frames_of_switches);
    world->n_reports = 0;
    return counts;
}

static bool finish(struct world *world, struct error *error)
{
    bool good = WORLD_VERDICT(world, error);

    world_destroy(world);
    return good;
}

static json_t *finish_with(struct world *world, json_t *figures, struct error *error)
{
    if (finish(world, error))
        return figures;
    json_decref(figures);
    return NULL;
}

json_t *scenarios_discover(const struct graph *graph, uint64_t seed, struct error *error)
{
    struct world *world = world_create(graph, (struct conditions){.period_ms = ETDP_DEFAULT_PERIOD_MS}, seed);
    json_t *figures = json_object();
    struct error flaw;

    start_all(world, false);
    world_run_for(world, START_NS);
    json_object_set_new(figures, "before_roots", take_frame_counts(world));
    start_all(world, true);
    world_run_for(world, ROUND_NS);
    json_object_set_new(figures, "first_round_by_switches", name_counts(world->frames_of_switches));
    json_object_set_new(figures, "first_round", take_frame_counts(world));
    if (!rest_is_reached(world, &flaw))
        WORLD_FAIL(world, "after the first round: %s", flaw.text);
    world_run_for(world, ETDP_DEFAULT_PERIOD_MS * NS_PER_MS);
    json_object_set_new(figures, "second_round", take_frame_counts(world));
    return finish_with(world, figures, error);
}

static bool has_working_path(const struct sim_node *node)
{
    for (const struct sim_node *above; (above = world_parent(node)); node = above) {
        if (!world_link_works(node->ports[node->node.etdp.parent->number - 1].link))
            return false;
    }
    return node->is_root;
}

static unsigned count_connected(const struct world *world)
{
    unsigned count = 0;

    for (const struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++)
        count += node->is_running && !node->is_root && has_working_path(node);
    return count;
}

/* The failure has just happened. */
static json_t *watch_repair(struct world *world, const char *kind, unsigned degree)
{
    uint64_t failed_at = world->now;
    uint64_t repaired_at = world->now;
    unsigned n_cut_off = count_connected(world);
    unsigned n_connected = n_cut_off;
    unsigned n_involved = 0;
    json_t *frames;

    while (world->now < failed_at + REPAIR_NS && !world->has_failed) {
        world_run_for(world, TICK_NS);
        if (count_connected(world) > n_connected) {
            n_connected = count_connected(world);
            repaired_at = world->now;
        }
    }
    n_cut_off = n_connected - n_cut_off;
    frames = take_frame_counts(world);
    for (const struct sim_node *node = world->nodes; node < world->nodes + world->n_nodes; node++)
        n_involved += node->has_sent;
    rest_await(world);
    return json_pack("{ss si si si sI so so}", "kind", kind, "degree", degree, "cut_off", n_cut_off,
                     "involved", n_involved, "repair_us", (json_int_t)((repaired_at - failed_at) / NS_PER_US),
                     "frames", frames, "frames_to_improve", take_frame_counts(world));
}

static void check_streams_survived(struct world *world, const struct etdp_tree *trees_before)
{
    traffic_write(world, 100);
    rest_await(world);
    for (unsigned i = 0; i < world->n_nodes; i++) {
        const struct sim_node *node = &world->nodes[i];

        if (node->is_running && node->node.etdp.parent && node->n_streams != 1 &&
            etdp_tree_equals(node->node.etdp.tree, trees_before[i]))
            WORLD_FAIL(world, "node %" PRIx64 " has lost its stream", node->id);
    }
}

/* Failures are numbered: the links, and then the nodes. */
static json_t *repair_one(const struct graph *graph, unsigned failure, uint64_t seed, struct error *error)
{
    struct world *world =
        world_create(graph, (struct conditions){.period_ms = ETDP_MAX_PERIOD_MS, .has_streams = true}, seed);
    struct etdp_tree *trees = memory_zeroed(world->n_nodes * sizeof *trees);
    json_t *figures;

    start_all(world, false);
    world_run_for(world, START_NS);
    start_all(world, true);
    rest_await(world);
    world_run_for(world, START_NS);
    json_decref(take_frame_counts(world));
    for (unsigned i = 0; i < world->n_nodes; i++) {
        world->nodes[i].has_sent = false;
        trees[i] = world->nodes[i].node.etdp.tree;
    }
    if (failure < world->n_links) {
        world_plug(&world->links[failure], false);
        figures = watch_repair(world, "link", 1);
    } else {
        world_stop(&world->nodes[failure - world->n_links], false);
        figures = watch_repair(world, "node", world->nodes[failure - world->n_links].n_ports);
    }
    check_streams_survived(world, trees);
    free(trees);
    return finish_with(world, figures, error);
}

json_t *scenarios_repair(const struct graph *graph, uint64_t seed, struct error *error)
{
    json_t *repairs = json_array();

    for (unsigned failure = 0; failure < graph->n_edges + graph->n_nodes; failure++) {
        if (failure >= graph->n_edges && graph->is_root[failure - graph->n_edges])
            continue;
        if (json_array_append_new(repairs, repair_one(graph, failure, seed, error)) != 0) {
            error_prefix(error, "failure %u", failure);
            json_decref(repairs);
            return NULL;
        }
    }
    return repairs;
}

static struct conditions choose_conditions(struct prng *prng)
{
    struct conditions conditions = {.period_ms = 1000};

    conditions.loss_percent = prng_below(prng, 2) ? 0 : 1 + prng_below(prng, 2) * 9;
    conditions.jitter_us = prng_below(prng, 2) ? 0 : 10 << prng_below(prng, 10);
    conditions.bfd_interval_us = prng_below(prng, 3) ? 0 : 100000;
    conditions.has_key = prng_below(prng, 8) == 0;
    conditions.has_streams = prng_below(prng, 2);
    conditions.has_details = prng_below(prng, 2);
    /* One lost or overtaken fragment loses its frame. */
    conditions.has_small_mtus =
        conditions.loss_percent <= 1 && conditions.jitter_us == 0 && prng_below(prng, 2);
    return conditions;
}

static void trouble_link(struct world *world, struct sim_link *link)
{
    unsigned deaf_ends = prng_below(&world->prng, 4);

    if (link->is_unplugged || link->ends[0]->is_deaf || link->ends[1]->is_deaf) {
        link->ends[0]->is_deaf = link->ends[1]->is_deaf = false;
        world_plug(link, true);
    } else if (deaf_ends == 0 || prng_below(&world->prng, 3) == 0) {
        world_plug(link, false);
    } else {
        link->ends[0]->is_deaf = deaf_ends & 1;
        link->ends[1]->is_deaf = deaf_ends & 2;
    }
    WORLD_TRACE(world, "the link from %" PRIx64 ":%u: unplugged %d, deaf here %d and there %d",
                link->ends[0]->node->id, link->ends[0]->number, link->is_unplugged, link->ends[0]->is_deaf,
                link->ends[1]->is_deaf);
}

static void trouble_node(struct world *world, struct sim_node *node)
{
    bool was_running = node->is_running;

    world_stop(node, prng_below(&world->prng, 2));
    if (!was_running || prng_below(&world->prng, 3) == 0)
        world_start(node);
}

/* A few victims are drawn again and again, so that what has failed often returns. */
static void cause_mishap(struct world *world, uint64_t victims)
{
    struct prng victim = {victims + prng_below(&world->prng, MAX_MISHAPS / 2 + world->n_nodes / 100)};
    unsigned choice = prng_below(&victim, 10);
    struct sim_node *node = &world->nodes[prng_below(&victim, world->n_nodes)];

    if (choice < 6 && world->n_links > 0) {
        trouble_link(world, &world->links[prng_below(&victim, world->n_links)]);
        return;
    }
    while (choice == 9 && !node->is_root)
        node = &world->nodes[(node - world->nodes + 1) % world->n_nodes];
    trouble_node(world, node);
}

/* What an operator does, or the death or return of a root's controller. */
static void operate(struct world *world)
{
    struct sim_node *node = &world->nodes[prng_below(&world->prng, world->n_nodes)];
    unsigned choice = prng_below(&world->prng, 8);

    while (choice == 0 && !node->is_root)
        node = &world->nodes[(node - world->nodes + 1) % world->n_nodes];
    if (!node->is_running)
        return;
    if (choice == 0) {
        root_set_controllers(node->root, 1, !(node->node.etdp.flags & ETDP_LACKS_CONTROLLER));
    } else if (choice == 1 && node->n_ports > 0) {
        struct node_port *port = &node->ports[prng_below(&world->prng, node->n_ports)].port;

        node_set_drained(port, !port->etdp.is_drained);
    } else if (choice == 2 && world->conditions.has_key) {
        world_change_key(node);
    }
    world_wake(node);
}

/* From microseconds to seconds, so that failures overlap at every stage of a repair. */
static void pause_briefly(struct world *world)
{
    world_run_for(world, prng_below(&world->prng, 10 * NS_PER_US << prng_below(&world->prng, 19)));
}

/* Where delays do not vary, no node that has found its place may leave it. */
static void check_stability(struct world *world)
{
    uint64_t *n_parents = memory_zeroed(world->n_nodes * sizeof *n_parents);

    world_run_for(world, LAST_MOVES_NS);
    for (unsigned i = 0; i < world->n_nodes; i++)
        n_parents[i] = world_parent(&world->nodes[i]) ? world->nodes[i].n_parents : 0;
    world_run_for(world, world->conditions.period_ms * NS_PER_MS);
    for (unsigned i = 0; i < world->n_nodes; i++) {
        if (n_parents[i] && (n_parents[i] != world->nodes[i].n_parents || !world_parent(&world->nodes[i])))
            WORLD_FAIL(world, "node %" PRIx64 " has not stayed at rest", world->nodes[i].id);
    }
    free(n_parents);
}

bool scenarios_shake(const struct graph *graph, uint64_t seed, uint64_t *n_steps, struct error *error)
{
    struct prng prng = {~seed};
    struct conditions conditions = choose_conditions(&prng);
    struct world *world = world_create(graph, conditions, prng_next(&prng));
    bool roots_first = prng_below(&prng, 2);

    start_all(world, roots_first);
    pause_briefly(world);
    start_all(world, !roots_first);
    if (prng_below(&prng, 4) > 0)
        world_run_for(world, NS_PER_SECOND / 2);
    for (unsigned n = 1 + prng_below(&prng, MAX_MISHAPS + world->n_nodes / 50); n > 0; n--) {
        traffic_write(world, prng_below(&prng, 8) ? 200 : 5000);
        calls_write(world, 3000);
        cause_mishap(world, seed);
        operate(world);
        pause_briefly(world);
    }
    for (unsigned i = 0; world->next_key && i < world->n_nodes; i++)
        world_change_key(&world->nodes[i]);
    world_run_for(world, FLIGHT_NS);
    /* Under loss BFD itself takes links down now and then, so there would be no rest. */
    if (conditions.bfd_interval_us > 0)
        world->conditions.loss_percent = 0;
    /* Streams resend from end to end, which is too slow to wait for across twenty lossy links. */
    world->conditions.has_streams = false;
    rest_await(world);
    world->conditions.has_streams = conditions.has_streams;
    world->conditions.loss_percent = 0;
    if (rest_await(world) && conditions.jitter_us == 0)
        check_stability(world);
    *n_steps += world->n_steps;
    return finish(world, error) ||
           ERROR_WRAP(error, "%u nodes, %u%% loss, %u us jitter, BFD at %u us, %s key", graph->n_nodes,
                      conditions.loss_percent, conditions.jitter_us, conditions.bfd_interval_us,
                      conditions.has_key ? "a" : "no");
}
