#include <inttypes.h>
#include <limits.h>

#include "hub.h"
#include "hybrid_scenarios.h"
#include "lib/log.h"
#include "lib/options.h"
#include "lib/text.h"
#include "scenarios.h"

#define HELLO_MS 1000
#define SCHEDULES_PER_HUB 5

struct settings {
    json_t *(*scenario)(const struct graph *graph, uint64_t seed, struct error *error); /* NULL to shake */
    unsigned seed;
    unsigned n_schedules;
    bool reads_graph;
    bool is_hddp;
    bool is_wireless;
    struct hybrid_conditions hybrid;
};

static bool set_scenario(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->reads_graph = strcmp(value, "random") != 0;
    if (strcmp(value, "discover") == 0)
        settings->scenario = scenarios_discover;
    else if (strcmp(value, "repair") == 0)
        settings->scenario = scenarios_repair;
    else if (settings->reads_graph && strcmp(value, "shake") != 0)
        return ERROR_SET(error, "'%s' is not a scenario; use discover, repair, shake or random", value);
    return true;
}

static bool set_seed(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 0, UINT_MAX, &((struct settings *)context)->seed, error);
}

static bool set_schedules(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 1, UINT_MAX, &((struct settings *)context)->n_schedules, error);
}

static bool set_protocol(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->is_hddp = strcmp(value, "hddp") == 0;
    return settings->is_hddp || strcmp(value, "etdp") == 0 ||
           ERROR_SET(error, "'%s' is not a protocol; use etdp or hddp", value);
}

static bool set_loss(void *context, const char *value, struct error *error)
{
    return text_to_number(value, 0, 99, &((struct settings *)context)->hybrid.loss_percent, error);
}

static bool set_wireless(void *context, const char *value, struct error *error)
{
    struct settings *settings = context;

    settings->is_wireless = true;
    settings->hybrid.hello_ms = strcmp(value, "hello") == 0 ? HELLO_MS : 0;
    return settings->hybrid.hello_ms || strcmp(value, "timeout") == 0 ||
           ERROR_SET(error, "'%s' is not a mode; use hello or timeout", value);
}

static const struct option_row rows[] = {
    {"scenario", "NAME",
     "discover, repair or shake a graph on standard input; random (default) shakes its own", set_scenario},
    {"seed", "N", "of the first schedule; each has the next (default 1)", set_seed},
    {"schedules", "N", "for shake and random (default 1000)", set_schedules},
    {"protocol", "NAME", "etdp (default), or hddp, for which the roots are the SDN nodes", set_protocol},
    {"loss", "PERCENT", "of the frames on each link, for hddp's discover (default 0)", set_loss},
    {"wireless", "MODE", "hello or timeout: all links are by radio, for hddp's discover", set_wireless},
};

static bool check_settings(const struct settings *settings, struct error *error)
{
    if (settings->is_hddp && settings->scenario == scenarios_repair)
        return ERROR_SET(error, "hddp repairs nothing; use discover, shake or random");
    if ((settings->is_wireless || settings->hybrid.loss_percent) &&
        !(settings->is_hddp && settings->scenario))
        return ERROR_SET(error, "--loss and --wireless need --protocol hddp --scenario discover");
    return true;
}

static json_t *shake(const struct settings *settings, const struct graph *given, struct error *error)
{
    uint64_t n_steps = 0;

    for (uint64_t seed = settings->seed; seed < (uint64_t)settings->seed + settings->n_schedules; seed++) {
        struct graph generated = {0};
        bool good;

        if (!settings->reads_graph)
            graph_generate(&generated, &(struct prng){seed});
        good = (settings->is_hddp ? hybrid_scenarios_shake : scenarios_shake)(
            settings->reads_graph ? given : &generated, seed, &n_steps, error);
        graph_release(&generated);
        if (good && !settings->is_hddp && !settings->reads_graph && seed % SCHEDULES_PER_HUB == 0)
            good = hub_shake(seed, &n_steps, error);
        if (!good) {
            error_prefix(error, "seed %" PRIu64, seed);
            return NULL;
        }
    }
    return json_pack("{sI sI}", "schedules", (json_int_t)settings->n_schedules, "steps", (json_int_t)n_steps);
}

static json_t *simulate(const struct settings *settings, struct graph *graph, struct error *error)
{
    if (!settings->scenario)
        return shake(settings, graph, error);
    if (!settings->is_hddp)
        return settings->scenario(graph, settings->seed, error);
    for (unsigned i = 0; i < graph->n_edges; i++)
        graph->edges[i].is_radio = settings->is_wireless;
    return hybrid_scenarios_discover(graph, settings->hybrid, settings->seed, error);
}

int main(int argc, char **argv)
{
    static const struct option_table table = {"knit-sim",
                                              "Usage: knit-sim [OPTION]...\nRuns Knit's engines on a "
                                              "simulated network, checks them, and prints JSON.\n"
                                              "scripts/simulate gives it topologies.\n",
                                              rows, ARRAY_SIZE(rows)};
    struct settings settings = {.seed = 1, .n_schedules = 1000, .hybrid.period_ms = HDDP_DEFAULT_PERIOD_MS};
    struct graph graph = {0};
    json_t *figures = NULL;
    struct error error;
    int rest;
    enum options_outcome outcome = options_parse(&table, &settings, argc, argv, &rest, &error);

    if (outcome == OPTIONS_ANSWERED)
        return EXIT_SUCCESS;
    if (outcome == OPTIONS_PARSED && !check_settings(&settings, &error))
        outcome = OPTIONS_WRONG;
    if (outcome == OPTIONS_PARSED && (!settings.reads_graph || graph_read(&graph, stdin, &error)))
        figures = simulate(&settings, &graph, &error);
    graph_release(&graph);
    if (!figures) {
        LOG_ERROR("%s", error.text);
        return outcome == OPTIONS_WRONG ? EXIT_USAGE : EXIT_FAILURE;
    }
    json_dumpf(figures, stdout, 0);
    putchar('\n');
    json_decref(figures);
    return EXIT_SUCCESS;
}
