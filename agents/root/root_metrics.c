#include "root/root_metrics.h"

#include "node/agent_metrics.h"
#include "root/fault_metrics.h"
#include "root/root.h"

struct tree_sample {
    bool has_tree;
    uint64_t n_streams;
    uint64_t n_orders;
};

static void take_sample(struct agent *agent, void *result)
{
    struct etdp_tenant *tenant = agent_node(agent)->etdp.tenant;
    const struct root *root = tenant ? CONTAINER_OF(tenant, struct root, tenant) : NULL;

    if (root)
        *(struct tree_sample *)result = (struct tree_sample){
            .has_tree = true, .n_streams = root->downlinks.by_node.count, .n_orders = root->n_orders};
}

static void write_tree(struct agent *agent, const struct event_publisher *publisher, struct metrics *metrics)
{
    const struct view *view = event_publisher_view(publisher);
    struct tree_sample sample = {0};
    uint64_t n_arcs = 0;

    agent_call(agent, take_sample, &sample);
    if (!sample.has_tree)
        return;
    for (uint32_t i = 0; i < view->n_nodes; i++)
        n_arcs += view->nodes[i].n_arcs;
    metrics_write(metrics, "knit_root_nodes", "Nodes on eTDP's map, with this root.", view->n_nodes);
    metrics_write(metrics, "knit_root_links", "Links on eTDP's map.", n_arcs / 2);
    metrics_write(metrics, "knit_root_channels", "Switches whose OpenFlow connection it carries.",
                  sample.n_streams);
    metrics_write(metrics, "knit_root_failures_total", "Notices that a node has lost a neighbour.",
                  event_publisher_count_failures(publisher));
    metrics_write(metrics, "knit_root_moves_total", "Orders to nodes to take a better parent.",
                  sample.n_orders);
}

static void write_survey(const struct surveyor *surveyor, struct metrics *metrics)
{
    const struct survey_channels *channels = surveyor_channels(surveyor);
    const struct hddp_survey *survey = channels->survey;

    metrics_write(metrics, "knit_hddp_channels", "Switches' connections to --listen.", channels->count);
    metrics_write(metrics, "knit_hddp_nodes", "Nodes on HDDP's chart.", survey->chart.nodes.count);
    metrics_write(metrics, "knit_hddp_links", "Links on HDDP's chart.", survey->chart.links.count);
    agent_metrics_write_hddp(&survey->counters, metrics);
}

void root_metrics_write(struct agent *agent, const struct event_publisher *publisher,
                        const struct surveyor *surveyor, struct metrics *metrics)
{
    write_tree(agent, publisher, metrics);
    if (surveyor)
        write_survey(surveyor, metrics);
    fault_metrics_write(event_publisher_tracker(publisher), metrics);
}
