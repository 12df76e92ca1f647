#include "root/root.h"

#include "lib/clock.h"
#include "protocols/etdp/etdp.h"
#include "protocols/shp/shp.h"
#include "root/plan.h"

/* Changes are gathered for this long, which keeps the cost of views to a small share of a core. */
#define VIEW_DELAY_NS (10 * NS_PER_MS)
#define VIEW_DELAY_PER_NODE_NS (10 * NS_PER_US)

/* A repair has settled by then. */
#define PLAN_DELAY_NS (200 * NS_PER_MS)

static struct root *root_of(struct etdp_tenant *tenant)
{
    return CONTAINER_OF(tenant, struct root, tenant);
}

static void on_record(struct etdp_tenant *tenant, const struct etdp_record *record, uint64_t now)
{
    struct root *root = root_of(tenant);
    const struct etdp_summary *summary = &record->summary;
    const struct map_node *known = map_find(&root->map, summary->id);
    bool is_self = summary->id == root->map.self;
    uint64_t n_left_out = root->map.n_details_left_out;
    enum map_outcome outcome;

    if (root->host->on_twin && (is_self ? summary->boot != root->etdp->boot && summary->kind != ETDP_KIND_ROOT
                                        : known && summary->boot == known->earlier_boot))
        root->host->on_twin(root->context, summary->id);
    if (is_self && (summary->boot != root->etdp->boot || summary->version != root->etdp->version)) {
        root->etdp->counters.drops[ETDP_DROP_UNPROVEN]++;
        return;
    }
    outcome = map_take(&root->map, record, now);
    root->etdp->counters.drops[ETDP_DROP_TABLE_FULL] +=
        outcome == MAP_FULL || root->map.n_details_left_out != n_left_out;
    if (outcome == MAP_UPDATED && summary->failed_port && root->host->on_failure)
        root->host->on_failure(root->context, summary);
}

static bool on_routed_message(struct etdp_tenant *tenant, const struct etdp_routed_message *routed,
                              uint64_t now)
{
    struct root *root = root_of(tenant);

    if (routed->kind == ETDP_ROUTED_SEGMENT)
        return downlinks_receive(&root->downlinks, routed->content, now);
    if (routed->kind == ETDP_ROUTED_MAP_REQUEST || routed->kind == ETDP_ROUTED_MAP_REPLY)
        return exchange_receive(&root->exchange, routed, now);
    return true;
}

static void refresh_view(struct root *root, uint64_t now)
{
    view_release(root->view);
    root->view = view_build(&root->map);
    root->n_changes_in_view = root->map.n_changes;
    root->view_at = CLOCK_NEVER;
    root->plan_at = MIN(root->plan_at, now + PLAN_DELAY_NS);
    downlinks_note_view(&root->downlinks, root->view, now);
    if (root->host->on_view)
        root->host->on_view(root->context, root->view);
}

struct ordering {
    struct root *root;
    uint64_t now;
    bool changes_root;
};

static void order_move(void *context, const struct view_node *node, uint16_t new_parent_port)
{
    const struct ordering *ordering = context;
    struct root *root = ordering->root;
    uint8_t bytes[SHP_ORDER_SIZE];
    struct etdp_routed_message routed = {.kind = ETDP_ROUTED_MOVE, .content = {bytes, sizeof bytes}};

    shp_order_encode(
        &(struct shp_order){node->summary.id, root->etdp->boot, new_parent_port, ordering->changes_root},
        bytes);
    if (map_route(&root->map, node->summary.id, &routed.ahead))
        etdp_carrier_send(root->etdp, &routed, ordering->now);
    root->n_orders++;
}

/* Orders may be lost, so it looks again until there is none to give. */
static void plan(struct root *root, uint64_t now)
{
    unsigned n_moves = 0;

    if (root->etdp->flags & ETDP_LACKS_CONTROLLER)
        n_moves = plan_handovers(root->view, order_move, &(struct ordering){root, now, true});
    if (n_moves == 0)
        n_moves = plan_moves(root->view, order_move, &(struct ordering){root, now});
    root->plan_at = n_moves > 0 ? now + PLAN_DELAY_NS : CLOCK_NEVER;
}

static void note_disturbance(struct root *root, uint64_t now)
{
    struct etdp *etdp = root->etdp;

    if (root->n_topology_changes == root->map.n_topology_changes)
        return;
    root->n_topology_changes = root->map.n_topology_changes;
    etdp->is_disturbed = true;
    if (etdp->period_ms != etdp->settings.period_ms)
        etdp->deadline = MIN(etdp->deadline, now + 1);
}

static uint64_t run(struct etdp_tenant *tenant, uint64_t now)
{
    struct root *root = root_of(tenant);
    uint64_t streams_at;
    uint64_t exchange_at;

    if (now >= root->map.sweep_at)
        map_sweep(&root->map, now);
    if (root->n_changes_in_view != root->map.n_changes)
        root->view_at =
            MIN(root->view_at, now + VIEW_DELAY_NS + root->map.by_id.count * VIEW_DELAY_PER_NODE_NS);
    if (now >= root->view_at || root->view->n_nodes == 0)
        refresh_view(root, now);
    if (now >= root->plan_at)
        plan(root, now);
    note_disturbance(root, now);
    streams_at = downlinks_run(&root->downlinks, now);
    exchange_at = exchange_run(&root->exchange, root->view, now);
    return MIN(MIN(streams_at, exchange_at), MIN(root->map.sweep_at, MIN(root->view_at, root->plan_at)));
}

void root_init(struct root *root, struct etdp *etdp, const struct root_host *host, void *context)
{
    *root = (struct root){.tenant = {on_record, on_routed_message, run},
                          .etdp = etdp,
                          .host = host,
                          .context = context,
                          .view_at = CLOCK_NEVER,
                          .plan_at = CLOCK_NEVER,
                          .downlinks = {etdp, &root->map, host->on_stream, context}};
    map_init(&root->map, etdp->settings.id);
    downlinks_init(&root->downlinks);
    exchange_init(&root->exchange, etdp, &root->map);
    root->view = view_build(&root->map);
    etdp->tenant = &root->tenant;
}

void root_set_controllers(struct root *root, unsigned count, bool are_dead)
{
    uint8_t flags =
        (root->etdp->flags & ~ETDP_LACKS_CONTROLLER) | (count == 0 || are_dead ? ETDP_LACKS_CONTROLLER : 0);

    root->downlinks.last_controller = MAX(count, 1) - 1;
    if (flags != root->etdp->flags)
        etdp_note_change(root->etdp);
    root->etdp->flags = flags;
}

void root_release(struct root *root)
{
    root->etdp->tenant = NULL;
    downlinks_release(&root->downlinks);
    view_release(root->view);
    map_release(&root->map);
}
