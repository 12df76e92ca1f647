#include "bridge/datapath.h"

#include <inttypes.h>
#include <sys/mman.h>

#include "base/rcu.h"
#include "bridge/learner.h"
#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "pipeline/ingress.h"
#include "ports/drivers/eal.h"
#include "ports/port_queues.h"
#include "tables/cascade.h"
#include "tables/flow.h"

#define UPKEEP_MS 100

/* A round of the flows with time-outs goes in slices, so that channels are served in between. */
#define EXPIRY_PAUSE_MS 250
#define EXPIRY_SLICE 4096
#define EXPIRY_SLICE_PAUSE_MS 1

#define LOCAL_NAME_DPID_MASK ((UINT64_C(1) << 44) - 1) /* what fits in an interface's name */

_Static_assert(MAX_WORKERS == RCU_MAX_READERS + 1, "every worker but the control thread is a reader");

static void submit(int fd, short events, void *task)
{
    task_submit(task);
}

/* Like expiry, this stops when it has nothing left to do, so that an idle switch never wakes. */
static void keep_up(struct task *task)
{
    struct datapath *datapath = CONTAINER_OF(task, struct datapath, upkeep_task);
    bool is_tuning = tables_tune(datapath->fabric.tables);

    if (rcu_reclaim() || is_tuning)
        timer_start_if_idle(datapath->upkeep, UPKEEP_MS);
}

static void expire(struct task *task)
{
    struct datapath *datapath = CONTAINER_OF(task, struct datapath, expiry_task);
    struct tables *tables = datapath->fabric.tables;
    size_t n_before = tables->n_timed;

    if (!flow_expire_some(tables, clock_now_ns(), EXPIRY_SLICE))
        timer_start_if_idle(datapath->expiry, EXPIRY_SLICE_PAUSE_MS);
    else if (tables->n_timed > 0)
        timer_start_if_idle(datapath->expiry, EXPIRY_PAUSE_MS);
    if (tables->n_timed != n_before)
        datapath_note_changes(datapath);
    else
        offload_settle(datapath->offload); /* reading its counts may have shown that the device has failed */
}

void datapath_note_changes(struct datapath *datapath)
{
    offload_settle(datapath->offload);
    rcu_reclaim();
    timer_start_if_idle(datapath->upkeep, UPKEEP_MS);
    if (datapath->fabric.tables->n_timed > 0)
        timer_start_if_idle(datapath->expiry, EXPIRY_PAUSE_MS);
}

static void note_lessons(void *datapath)
{
    datapath_note_changes(datapath);
}

static uint64_t choose_id(const struct datapath *datapath, const struct settings *settings)
{
    const struct port_list *ports = datapath_ports(datapath);
    uint8_t mac[ETH_ALEN];

    if (settings->has_dpid)
        return settings->dpid;
    if (ports->count > 0)
        memcpy(mac, switch_port_of(ports->ports[0])->state.mac, sizeof mac);
    else
        arc4random_buf(mac, sizeof mac);
    return load_be(mac, sizeof mac);
}

/* Only Linux and guests send frames whose checksums or segments are still owed. */
static bool wants_nic_offloads(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->n_ports; i++) {
        if (settings->ports[i].kind != PORT_KIND_DPDK && settings->ports[i].kind != PORT_KIND_XDP)
            return true;
    }
    return settings->has_nic_offloads;
}

static bool open_ports(struct datapath *datapath, struct event_base *loop, const struct settings *settings,
                       struct error *error)
{
    struct port_manager_settings chosen = {&settings->polling_cpus, settings->dpdk_mtu,
                                           .wants_marks = settings->offload == OFFLOAD_RTE_FLOW,
                                           .wants_offloads = wants_nic_offloads(settings)};

    if (settings->offload &&
        !(datapath->offload = offload_create(loop, settings->offload, settings->offload_limit,
                                             datapath_control_pipeline(datapath), error)))
        return false;
    chosen.watcher = offload_port_watcher(datapath->offload);
    datapath->ports = port_manager_create(loop, &datapath->fabric, datapath->pipelines, &chosen, error);
    for (unsigned i = 0; datapath->ports && i < settings->n_ports; i++) {
        if (!port_manager_add(datapath->ports, &settings->ports[i], error))
            return false;
    }
    return datapath->ports;
}

struct datapath *datapath_create(struct event_base *loop, const struct settings *settings,
                                 struct error *error)
{
    struct eal_settings eal = {.ports = settings->ports,
                               .n_ports = settings->n_ports,
                               .n_threads = workers_needed(&settings->polling_cpus),
                               .n_mbufs = settings->n_mbufs,
                               .polling_cpus = &settings->polling_cpus,
                               .options = &settings->eal_options};
    struct rte_mempool *pool = eal_start(&eal, error);
    struct datapath *datapath;

    if (!pool)
        return NULL;
    if (CPU_COUNT(&settings->polling_cpus) > 0)
        memory_favour_speed();
    rcu_init();
    datapath = memory_aligned(sizeof *datapath);
    datapath->n_workers = eal.n_threads + 1;
    datapath->upkeep_task.run = keep_up;
    datapath->expiry_task.run = expire;
    datapath->upkeep = memory_checked(evtimer_new(loop, submit, &datapath->upkeep_task));
    datapath->expiry = memory_checked(evtimer_new(loop, submit, &datapath->expiry_task));
    datapath->fabric = (struct fabric){.tables = tables_create(datapath->n_workers),
                                       .ports = memory_reserve(sizeof(struct port_map)),
                                       .stations = mac_table_create(),
                                       .packet_ins = handoff_create(error),
                                       .captures = handoff_create(error),
                                       .lessons = handoff_create(error),
                                       .pool = pool};
    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++)
        datapath->pipelines[worker_id] = pipeline_create(&datapath->fabric, worker_id);
    if (!datapath->fabric.packet_ins || !datapath->fabric.captures || !datapath->fabric.lessons ||
        !open_ports(datapath, loop, settings, error)) {
        datapath_destroy(datapath);
        return NULL;
    }
    datapath->learner = learner_create(loop, datapath_control_pipeline(datapath), note_lessons, datapath);
    datapath->id = choose_id(datapath, settings);
    if (agent_options_ask_for_agent(&settings->agent) &&
        !(datapath->agent = port_manager_start_agent(datapath->ports, &settings->agent, datapath->id,
                                                     settings->has_dpid, error))) {
        datapath_destroy(datapath);
        return NULL;
    }
    return datapath;
}

bool datapath_set_queue(struct datapath *datapath, const struct queue_spec *spec, struct error *error)
{
    struct port *port = port_map_find(datapath->fabric.ports, spec->port);
    bool good;

    if (!port)
        return ERROR_SET(error, "there is no port %u; add it first", spec->port);
    good = port_queues_set(switch_port_of(port), spec, error);
    offload_refresh(datapath->offload);
    return good;
}

static bool add_local_port(struct datapath *datapath, struct port_spec local, struct error *error)
{
    char name[IFNAMSIZ];

    if (local.name[0])
        return port_manager_add(datapath->ports, &local, error);
    /* Nobody asked for it by name, so the switch can do without. */
    snprintf(name, sizeof name, "knit%" PRIx64, datapath->id & LOCAL_NAME_DPID_MASK);
    if (!port_spec_set_interface(&local, PORT_KIND_TAP, name, error) ||
        !port_manager_add(datapath->ports, &local, error))
        LOG_WARNING("going on without %s", error->text);
    return true;
}

bool datapath_start(struct datapath *datapath, const struct settings *settings, struct error *error)
{
    if (!port_manager_start_forwarding(datapath->ports, error))
        return false;
    datapath_note_changes(datapath);
    /* Without ports or a given ID, the default name is another at each start. */
    port_manager_prepare_local(datapath->ports, datapath->id,
                               settings->local_port.name[0] || settings->has_dpid || settings->n_ports > 0);
    if (settings->has_local_port && !add_local_port(datapath, settings->local_port, error))
        return false;
    for (unsigned i = 0; i < settings->n_queues; i++) {
        if (!datapath_set_queue(datapath, &settings->queues[i], error))
            return ERROR_WRAP(error, "--queue");
    }
    return true;
}

void datapath_destroy(struct datapath *datapath)
{
    struct fabric *fabric = &datapath->fabric;

    if (datapath->learner)
        learner_destroy(datapath->learner);
    offload_stop(datapath->offload);
    if (datapath->ports)
        port_manager_destroy(datapath->ports);
    if (fabric->packet_ins)
        handoff_destroy(fabric->packet_ins);
    if (fabric->captures)
        handoff_destroy(fabric->captures);
    if (fabric->lessons)
        handoff_destroy(fabric->lessons);
    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++)
        pipeline_destroy(datapath->pipelines[worker_id]);
    cascade_destroy_tables(fabric->tables);
    offload_destroy(datapath->offload);
    mac_table_destroy(fabric->stations);
    munmap(fabric->ports, sizeof *fabric->ports);
    rcu_finish();
    eal_stop();
    event_free(datapath->upkeep);
    event_free(datapath->expiry);
    free(datapath);
}

const char *datapath_port_name_at(const void *datapath, unsigned index, uint16_t *number)
{
    const struct port_list *ports = datapath_ports(datapath);

    if (index >= ports->count)
        return NULL;
    *number = ports->ports[index]->number;
    return switch_port_of(ports->ports[index])->spec.name;
}

void datapath_send(struct datapath *datapath, const uint8_t *frame, size_t size,
                   const struct flow_key *context, struct action_list actions)
{
    ingress_packet_out(datapath_control_pipeline(datapath), frame, size, context, actions);
    learner_catch_up(datapath->learner);
}

void datapath_resume(struct datapath *datapath, const struct packet_in *packet_in)
{
    ingress_resume(datapath_control_pipeline(datapath), packet_in);
    learner_catch_up(datapath->learner);
}

uint64_t datapath_count_lessons(const struct datapath *datapath, enum lesson_outcome outcome)
{
    uint64_t count = 0;

    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++)
        count += count_read(&datapath->pipelines[worker_id]->lessons[outcome]);
    return count;
}

uint64_t datapath_count_drops(const struct datapath *datapath, enum drop reason)
{
    uint64_t count = 0;

    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++)
        count += count_read(&datapath->pipelines[worker_id]->drops[reason]);
    return count;
}

struct cache_counts datapath_count_cache(const struct datapath *datapath)
{
    struct cache_counts counts = {0};

    for (unsigned worker_id = 0; worker_id < datapath->n_workers; worker_id++) {
        counts.hits += count_read(&datapath->pipelines[worker_id]->cache_hits);
        counts.misses += count_read(&datapath->pipelines[worker_id]->cache_misses);
    }
    return counts;
}
