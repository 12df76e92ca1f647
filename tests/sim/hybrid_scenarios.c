#include "hybrid_scenarios.h"

#include "hybrid_truth.h"
#include "lib/memory.h"

#define LOSSY_PERIODS 200
#define HISTORY_PERIODS 64 /* for which a chart remembers a link */
#define MAX_MISHAPS 12

static bool finish(struct hybrid *world, struct error *error)
{
    bool good = WORLD_VERDICT(world, error);

    hybrid_destroy(world);
    return good;
}

static json_t *name_counts(const struct hybrid_counts *counts)
{
    json_t *named = json_pack("{sI sI sI}", "rounds", (json_int_t)counts->rounds, "packet_out",
                              (json_int_t)counts->packet_outs, "packet_in", (json_int_t)counts->packet_ins);

    for (enum hddp_opcode opcode = HDDP_REQUEST; opcode < HDDP_OPCODE_LIMIT; opcode++)
        json_object_set_new(named, hddp_frame_opcode_name(opcode),
                            json_integer((json_int_t)counts->frames[opcode]));
    return named;
}

/* The map is whole to begin with. */
static json_t *watch_steadiness(struct hybrid *world)
{
    unsigned n_links = hybrid_truth_count_charted_links(world);
    unsigned n_exact = 0;
    unsigned n_missing = 0;
    struct error flaw;

    for (unsigned i = 0; i < LOSSY_PERIODS; i++) {
        hybrid_truth_run_period(world);
        n_exact += hybrid_truth_is_charted(world, &flaw);
        n_missing += n_links - hybrid_truth_count_charted_links(world);
    }
    return json_pack("{si si si}", "periods", LOSSY_PERIODS, "exact", n_exact, "links_missing", n_missing);
}

json_t *hybrid_scenarios_discover(const struct graph *graph, struct hybrid_conditions conditions,
                                  uint64_t seed, struct error *error)
{
    struct hybrid *world = hybrid_create(graph, conditions, seed);
    json_t *figures = json_object();
    struct error flaw;

    hybrid_start_all(world);
    hybrid_truth_run_period(world);
    json_object_set_new(figures, "first_period", name_counts(&world->counts));
    if (!hybrid_truth_is_charted(world, &flaw))
        hybrid_truth_await(world, conditions.loss_percent ? LOSSY_PERIODS : HDDP_CHART_PATIENCE);
    json_object_set_new(figures, "rounds", json_integer(world->askers[0].survey.round));
    json_object_set_new(figures, "links", json_integer(hybrid_truth_count_charted_links(world)));
    if (conditions.loss_percent)
        json_object_set_new(figures, "steadiness", watch_steadiness(world));
    else
        hybrid_truth_hold(world, HDDP_CHART_PATIENCE + 2);
    json_object_set_new(figures, "last_period", name_counts(&world->counts));
    if (finish(world, error))
        return figures;
    json_decref(figures);
    return NULL;
}

static struct hybrid *choose_world(const struct graph *given, struct prng *prng)
{
    struct hybrid_conditions conditions = {.period_ms = 1000};
    struct graph graph = *given;
    unsigned radio_halves = prng_below(prng, 3);
    bool has_one_way_links = prng_below(prng, 2);
    bool mixes_modes = prng_below(prng, 2);
    struct hybrid *world;

    conditions.hello_ms = prng_below(prng, 2) ? 0 : 400;
    conditions.loss_percent = prng_below(prng, 2) ? 0 : 1 + prng_below(prng, 2) * 9;
    conditions.jitter_us = prng_below(prng, 2) ? 0 : 10 << prng_below(prng, 10);
    conditions.has_second_asker = prng_below(prng, 4) == 0;
    conditions.has_details = prng_below(prng, 2);
    conditions.has_keys = prng_below(prng, 4) == 0;
    graph.edges = memory_zeroed((graph.n_edges + 1) * sizeof *graph.edges);
    for (unsigned i = 0; i < graph.n_edges; i++) {
        graph.edges[i] = given->edges[i];
        graph.edges[i].is_radio = prng_below(prng, 2) < radio_halves;
        graph.edges[i].is_one_way = has_one_way_links && prng_below(prng, 6) == 0;
    }
    world = hybrid_create(&graph, conditions, prng_next(prng));
    free(graph.edges);
    for (struct hybrid_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        if (mixes_modes)
            node->settings.hello_ms = prng_below(prng, 2) ? 0 : 200 << prng_below(prng, 3);
        if (conditions.has_second_asker && prng_below(prng, 2))
            node->channels[prng_below(prng, HYBRID_MAX_ASKERS)].is_wanted = false;
    }
    return world;
}

static void trouble_cable(struct hybrid *world, struct hybrid_port *port)
{
    unsigned deaf_ends = prng_below(&world->prng, 4);

    if (!hybrid_link_works(port, port->peer))
        deaf_ends = 0;
    hybrid_plug(port, deaf_ends != 0 || !hybrid_link_works(port, port->peer));
    hybrid_set_reach(port, port->peer, !(deaf_ends & 1));
    hybrid_set_reach(port->peer, port, !(deaf_ends & 2));
}

/* It leaves about half of its neighbours and meets a few others, some of them one way. */
static void move(struct hybrid *world, struct hybrid_port *radio)
{
    for (struct hybrid_node *node = world->nodes; node < world->nodes + world->n_nodes; node++) {
        unsigned directions =
            prng_below(&world->prng, world->n_nodes) < 3 ? 1 + prng_below(&world->prng, 6) : 0;

        if (node->radio && node->radio != radio && (directions || prng_below(&world->prng, 2))) {
            hybrid_set_reach(radio, node->radio, directions == 1 || directions > 2);
            hybrid_set_reach(node->radio, radio, directions >= 2);
        }
    }
}

/* A few victims are drawn again and again, so that what has failed often returns. */
static void cause_mishap(struct hybrid *world, uint64_t victims)
{
    struct prng victim = {victims + prng_below(&world->prng, MAX_MISHAPS / 2 + world->n_nodes / 100)};
    struct hybrid_node *node = &world->nodes[prng_below(&victim, world->n_nodes)];
    struct hybrid_port *port = &node->ports[prng_below(&victim, node->n_ports)];
    bool was_running = node->is_running;

    hybrid_change_details(node);
    hybrid_swap_keys(node);
    if (node->n_ports > 0 && prng_below(&victim, 10) < 7) {
        (port->peer ? trouble_cable : move)(world, port);
        return;
    }
    hybrid_stop(node, prng_below(&world->prng, 2));
    if (!was_running || prng_below(&world->prng, 2))
        hybrid_start(node);
}

/* From microseconds to seconds. Half the time a round starts first, so that mishaps meet each stage of one.
 */
static void pause_briefly(struct hybrid *world)
{
    if (prng_below(&world->prng, 2))
        hybrid_ask_now(world, prng_below(&world->prng, world->n_askers));
    hybrid_run_for(world, prng_below(&world->prng, 10 * NS_PER_US << prng_below(&world->prng, 20)));
}

/* A map can be exact by chance while links that have gone still count and deaf parents are still trusted. */
static void await_rest(struct hybrid *world)
{
    uint64_t n_changes[HYBRID_MAX_ASKERS] = {0};

    for (unsigned n_periods = 0, n_quiet = 0; n_quiet < 2 * HDDP_CHART_PATIENCE && !world->has_failed;
         n_quiet++) {
        n_periods += hybrid_truth_await(world, HISTORY_PERIODS);
        for (unsigned i = 0; i < world->n_askers; i++) {
            n_quiet = n_changes[i] == world->askers[i].survey.chart.n_changes ? n_quiet : 0;
            n_changes[i] = world->askers[i].survey.chart.n_changes;
        }
        if (n_periods > HISTORY_PERIODS)
            WORLD_FAIL(world, "the maps do not come to rest");
    }
}

bool hybrid_scenarios_shake(const struct graph *graph, uint64_t seed, uint64_t *n_steps, struct error *error)
{
    struct prng prng = {~seed};
    struct hybrid *world = choose_world(graph, &prng);
    struct hybrid_conditions conditions = world->conditions;

    hybrid_start_all(world);
    pause_briefly(world);
    for (unsigned n = 1 + prng_below(&prng, MAX_MISHAPS + world->n_nodes / 50); n > 0; n--) {
        cause_mishap(world, seed);
        pause_briefly(world);
    }
    /* Loss itself takes a far link off the map now and then, so there would be no rest. */
    world->conditions.loss_percent = 0;
    hybrid_run_for(world, conditions.period_ms * NS_PER_MS);
    hybrid_truth_check_for_storm(world);
    await_rest(world);
    *n_steps += world->n_steps;
    return finish(world, error) || ERROR_WRAP(error, "%u nodes, %u%% loss, %u us jitter", graph->n_nodes,
                                              conditions.loss_percent, conditions.jitter_us);
}
