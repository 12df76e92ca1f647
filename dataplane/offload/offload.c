#include "offload/offload.h"

#include <sys/mman.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "lib/timer.h"
#include "offload/review.h"
#include "pipeline/port_filter.h"
#include "protocols/bfd/bfd_packet.h"

#define FIRST_REST_MS 250 /* after the device has failed */
#define LONGEST_REST_MS 32000
#define COLLECTION_SLICE 256
#define COLLECTION_PAUSE_MS 2
#define SETTLING_PAUSE_MS 1

struct offload {
    struct offload_hooks offload_hooks;
    struct port_watcher watcher;
    struct backend *backend;
    struct fabric *fabric;
    struct planner planner;
    struct review review;
    struct event *next_review;
    bool review_is_soon;
    struct event *next_slice;
    struct event *next_settling;
    struct event *rest_over;
    unsigned rest_ms;
    uint64_t recovered_ns;
    bool is_resting;
    bool is_stopped;
    struct offload_context context;
};

const char *offload_kind_name(enum offload_kind kind)
{
    static const char *const names[] = {"none", "xdp", "rte_flow"};

    return names[kind];
}

static const char *ban_on_both(const struct port *port)
{
    if (port->config & PORT_CONFIG_DOWN)
        return "it is set down";
    return port->is_captured ? "it is being captured" : NULL;
}

static const char *ban_on_receiving(const struct switch_port *port)
{
    return port->port.config & (PORT_CONFIG_NO_RECEIVE | PORT_CONFIG_NO_RECEIVE_STP)
               ? "it is set not to receive"
               : ban_on_both(&port->port);
}

static const char *ban_on_sending(const struct switch_port *port)
{
    if (port->shaper)
        return "it has queues or a rate";
    return port->port.config & PORT_CONFIG_NO_FORWARD ? "it is set not to forward" : ban_on_both(&port->port);
}

/* On all ports alike, since the tables may not send such a frame to a port that has agents either. */
static struct reserved_frames find_reserved_frames(const struct offload_context *context)
{
    static const unsigned places[CLAIM_KINDS] = {[CLAIM_ETDP] = 0, [CLAIM_ARP] = 1, [CLAIM_HDDP] = 2};
    struct reserved_frames reserved = {0};
    const struct offload_port *port;

    TAILQ_FOREACH (port, &context->ports, siblings) {
        const struct claim *claim = port->port->claim;

        for (unsigned i = 0; claim && i < claim->n_patterns; i++) {
            if (claim->patterns[i].kind == CLAIM_BFD)
                reserved.udp_port = BFD_UDP_PORT;
            else if (claim->patterns[i].kind == CLAIM_ND)
                reserved.ipv6_udp_port = BFD_UDP_PORT;
            else
                reserved.types[places[claim->patterns[i].kind]] = claim_ethertype(&claim->patterns[i]);
        }
    }
    return reserved;
}

static enum skip_reason_kind find_suspension(const struct offload *offload)
{
    if (offload->is_resting || offload->is_stopped)
        return SKIP_FAILURE;
    if (offload->fabric->mode == FORWARD_ALL_NORMALLY)
        return SKIP_STANDALONE;
    return offload->fabric->drops_fragments && !offload->backend->abilities.handles_fragments ? SKIP_FRAGMENTS
                                                                                              : SKIP_NONE;
}

/* Whether a port has started or stopped receiving or sending since the last call. */
static bool note_ports(struct offload *offload)
{
    const bool heeds_liveness = !offload->backend->abilities.gives_back;
    struct offload_port *port;
    bool has_changed = false;

    offload->context.n_receiving = 0;
    TAILQ_FOREACH (port, &offload->context.ports, siblings) {
        const bool is_live = port->port->port.live;
        const bool is_drained = port->port->faults & PORT_FAULT_DRAINED;

        has_changed |= port->was_receiving != offload_port_receives(port) ||
                       port->was_sending != offload_port_sends(port) ||
                       (heeds_liveness && port->is_live != is_live) || port->is_drained != is_drained;
        port->is_drained = is_drained;
        port->is_live = is_live;
        port->was_receiving = offload_port_receives(port);
        port->was_sending = offload_port_sends(port);
        offload->context.n_receiving += port->was_receiving;
    }
    return has_changed;
}

static void prepare_for_new_ports(struct offload *offload)
{
    if (offload->backend->abilities.n_levels > 0)
        plan_empty_device(&offload->planner.plan);
}

/* `is_new` says that the set of ports or the device itself is. */
static void follow_switch(struct offload *offload, bool is_new)
{
    const struct reserved_frames reserved = find_reserved_frames(&offload->context);
    const enum skip_reason_kind suspension = find_suspension(offload);
    struct offload_port *port;
    bool has_changed;

    is_new |= memcmp(&reserved, &offload->context.reserved, sizeof reserved) != 0;
    TAILQ_FOREACH (port, &offload->context.ports, siblings) {
        is_new |= !port->receive_ban != !ban_on_receiving(port->port);
        is_new |= !port->send_ban != !ban_on_sending(port->port);
        port->receive_ban = ban_on_receiving(port->port);
        port->send_ban = ban_on_sending(port->port);
    }
    if (suspension)
        plan_empty_device(&offload->planner.plan);
    if (is_new) {
        prepare_for_new_ports(offload);
        offload->context.reserved = reserved;
        offload->backend->ops->update_ports(offload->backend);
    }
    has_changed = note_ports(offload) || is_new || suspension != offload->planner.suspension;
    offload->planner.suspension = suspension;
    if (has_changed && !offload->is_stopped)
        planner_revise(&offload->planner, is_new && offload->backend->abilities.n_levels > 0);
}

/* Counts may have been lost, so the flows that were in the device are taken to have been in use. */
static void start_resting(struct offload *offload)
{
    const uint64_t now = clock_now_ns();
    struct entry *entry;

    TAILQ_FOREACH (entry, &offload->planner.plan.acting.head, by_role)
        entry->flow->used_ns = now;
    if (now - offload->recovered_ns > LONGEST_REST_MS * NS_PER_MS)
        offload->rest_ms = 0;
    offload->rest_ms = offload->rest_ms ? MIN(2 * offload->rest_ms, LONGEST_REST_MS) : FIRST_REST_MS;
    offload->is_resting = true;
    timer_restart(offload->rest_over, offload->rest_ms);
    follow_switch(offload, false);
}

static void settle_and_heed_failure(struct offload *offload)
{
    planner_settle(&offload->planner);
    if (offload->backend->has_failed && !offload->is_resting) {
        start_resting(offload);
        planner_settle(&offload->planner);
    }
}

void offload_settle(struct offload *offload)
{
    const struct plan *plan;

    if (!offload || offload->is_stopped || planner_is_in_transaction(&offload->planner))
        return;
    plan = &offload->planner.plan;
    settle_and_heed_failure(offload);
    if (!planner_is_settled(&offload->planner))
        timer_start_if_idle(offload->next_settling, SETTLING_PAUSE_MS);
    if (offload->review_is_soon)
        return;
    if (offload->review.generation != offload->planner.generation) {
        offload->review_is_soon = true;
        timer_restart(offload->next_review, REVIEW_SOON_MS);
    } else if (plan->waiting.count > 0) {
        timer_start_if_idle(offload->next_review, REVIEW_SOON_MS);
    }
}

static void on_settling(int fd, short events, void *offload)
{
    offload_settle(offload);
}

static void on_review(int fd, short events, void *context)
{
    struct offload *offload = context;
    const unsigned next_ms = planner_is_in_transaction(&offload->planner)
                                 ? REVIEW_SOON_MS
                                 : review_run(&offload->review, clock_now_ns());

    offload->review_is_soon = next_ms && next_ms <= REVIEW_SOON_MS;
    if (next_ms)
        timer_restart(offload->next_review, next_ms);
    offload_settle(offload);
}

static void on_rest_over(int fd, short events, void *context)
{
    struct offload *offload = context;

    offload->recovered_ns = clock_now_ns();
    if (!offload->backend->ops->recover(offload->backend)) {
        start_resting(offload);
        return;
    }
    offload->is_resting = false;
    follow_switch(offload, true);
    offload_settle(offload);
}

void offload_refresh(struct offload *offload)
{
    if (!offload)
        return;
    follow_switch(offload, false);
    offload_settle(offload);
}

static void on_port_fault(struct offload_context *context)
{
    offload_refresh(CONTAINER_OF(context, struct offload, context));
}

static void open_port(struct offload *offload, struct switch_port *port)
{
    struct offload_port *opened = memory_zeroed(sizeof *opened);

    *opened = (struct offload_port){port, port->device};
    TAILQ_INSERT_TAIL(&offload->context.ports, opened, siblings);
    offload->context.by_number[port->port.number] = opened;
    offload->backend->ops->open_port(offload->backend, opened);
}

static void close_port(struct offload *offload, struct offload_port *port)
{
    offload->backend->ops->close_port(offload->backend, port);
    offload->context.by_number[port->port->port.number] = NULL;
    TAILQ_REMOVE(&offload->context.ports, port, siblings);
    free(port);
}

static void on_port_change(struct port_watcher *watcher, struct switch_port *port)
{
    struct offload *offload = CONTAINER_OF(watcher, struct offload, watcher);
    struct offload_port *known = offload->context.by_number[port->port.number];
    const bool is_new = (known ? known->device : NULL) != port->device;

    if (is_new)
        prepare_for_new_ports(offload);
    if (is_new && known)
        close_port(offload, known);
    if (is_new && port->device)
        open_port(offload, port);
    follow_switch(offload, is_new);
    offload_settle(offload);
}

static void on_liveness(struct port_watcher *watcher, uint16_t number, bool is_live)
{
    struct backend *backend = CONTAINER_OF(watcher, struct offload, watcher)->backend;

    backend->ops->set_live(backend, number, is_live);
}

static struct offload *offload_of(struct offload_hooks *hooks)
{
    return CONTAINER_OF(hooks, struct offload, offload_hooks);
}

static void on_enter(struct offload_hooks *hooks, struct flow *flow)
{
    planner_enter(&offload_of(hooks)->planner, flow);
}

static void on_leave(struct offload_hooks *hooks, struct flow *flow)
{
    planner_leave(&offload_of(hooks)->planner, flow);
}

static void on_regroup(struct offload_hooks *hooks, const struct group *group)
{
    planner_regroup(&offload_of(hooks)->planner, group);
}

static void on_collect(struct offload_hooks *hooks, const struct flow *flow)
{
    planner_collect(&offload_of(hooks)->planner, flow);
}

static void on_settle(struct offload_hooks *hooks)
{
    offload_settle(offload_of(hooks));
}

/* A gradual collection may share the sweep, since it does the same to each entry. */
void offload_collect(struct offload *offload)
{
    struct entry *entry;
    struct plan *plan;

    if (!offload)
        return;
    plan = &offload->planner.plan;
    offload->backend->ops->collect(offload->backend);
    plan->sweeps[SWEEP_COLLECTING] = TAILQ_FIRST(&plan->acting.head);
    while ((entry = plan_sweep_next(plan, SWEEP_COLLECTING))) {
        offload->backend->ops->collect_entry(offload->backend, entry);
        task_yield();
    }
    offload_settle(offload);
}

static void collect_slice(int fd, short events, void *context)
{
    struct offload *offload = context;
    struct plan *plan = &offload->planner.plan;

    for (unsigned i = 0; i < COLLECTION_SLICE && plan->sweeps[SWEEP_COLLECTING]; i++)
        offload->backend->ops->collect_entry(offload->backend, plan_sweep_next(plan, SWEEP_COLLECTING));
    if (plan->sweeps[SWEEP_COLLECTING])
        timer_restart(offload->next_slice, COLLECTION_PAUSE_MS);
    offload_settle(offload);
}

void offload_collect_gradually(struct offload *offload)
{
    if (!offload)
        return;
    offload->backend->ops->collect(offload->backend);
    if (!offload->planner.plan.sweeps[SWEEP_COLLECTING])
        offload->planner.plan.sweeps[SWEEP_COLLECTING] = TAILQ_FIRST(&offload->planner.plan.acting.head);
    collect_slice(-1, 0, offload);
}

struct offload *offload_create(struct event_base *loop, enum offload_kind kind, unsigned limit,
                               struct pipeline *control, struct error *error)
{
    struct offload *offload = memory_reserve(sizeof *offload);

    offload->offload_hooks = (struct offload_hooks){on_enter, on_leave, on_regroup, on_collect, on_settle};
    offload->watcher = (struct port_watcher){on_port_change, on_liveness};
    offload->fabric = control->fabric;
    offload->context.tally.control = control;
    offload->context.refresh = on_port_fault;
    TAILQ_INIT(&offload->context.ports);
    offload->backend = kind == OFFLOAD_XDP ? backend_xdp_create(loop, &offload->context, limit, error)
                                           : backend_nic_create(&offload->context, limit);
    if (!offload->backend) {
        munmap(offload, sizeof *offload);
        error_prefix(error, "--offload %s", offload_kind_name(kind));
        return NULL;
    }
    planner_init(&offload->planner, offload->backend, offload->fabric->tables, &offload->context);
    offload->review.planner = &offload->planner;
    offload->next_review = memory_checked(evtimer_new(loop, on_review, offload));
    offload->next_slice = memory_checked(evtimer_new(loop, collect_slice, offload));
    offload->next_settling = memory_checked(evtimer_new(loop, on_settling, offload));
    offload->rest_over = memory_checked(evtimer_new(loop, on_rest_over, offload));
    tables_set_offload_hooks(offload->fabric->tables, &offload->offload_hooks);
    return offload;
}

void offload_stop(struct offload *offload)
{
    if (!offload)
        return;
    offload->is_stopped = true;
    follow_switch(offload, false);
}

void offload_destroy(struct offload *offload)
{
    if (!offload)
        return;
    offload->backend->ops->destroy(offload->backend);
    event_free(offload->next_review);
    event_free(offload->next_slice);
    event_free(offload->next_settling);
    event_free(offload->rest_over);
    munmap(offload, sizeof *offload);
}

struct port_watcher *offload_port_watcher(struct offload *offload)
{
    return offload ? &offload->watcher : NULL;
}

const struct planner *offload_planner(const struct offload *offload)
{
    return offload ? &offload->planner : NULL;
}
