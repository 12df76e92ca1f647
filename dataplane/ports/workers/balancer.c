#include "ports/workers/balancer.h"

#include <rte_cycles.h>

#include <knit/dpdk_budget.h>

#include "base/rcu.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "ports/workers/placement.h"

#define PERIOD_MS 1000

/* Queues move unasked only when a worker has been this busy for so many periods, and that gains enough. */
#define OVERLOAD 0.9
#define OVERLOADED_PERIODS 3
#define LEAST_GAIN 0.2

#define BITS_PER_FRAME (8 * (ETH_FRAME_LEN + 24)) /* a full one, with all that a link adds */
#define ASSUMED_MBPS 10000
#define MAX_PAUSE_US 20000

struct balancer {
    struct workers *workers;
    const struct port_map *ports;
    struct event *period;
    int numa_nodes[MAX_WORKERS];
    struct load loads[MAX_WORKERS];
    uint64_t measured_at; /* in cycles */
    unsigned n_overloaded_periods;
    uint64_t n_moves;
};

/* A placement, and the queue that each of its entries stands for. */
struct survey {
    struct placement placement;
    struct receive_queue **queues;
};

static struct placed_queue describe(const struct receive_queue *queue)
{
    return (struct placed_queue){queue->port, queue->port->device->numa_node, queue->pinned_to,
                                 queue->load.busy_share, queue->worker};
}

static void add_port(struct survey *survey, const struct switch_port *port)
{
    const struct receive_queues *queues = port->receive_queues;
    struct placement *placement = &survey->placement;
    const size_t room = placement->n_queues + queues->count + 1;

    placement->queues = memory_resize(placement->queues, room * sizeof *placement->queues);
    survey->queues = memory_resize(survey->queues, room * sizeof(struct receive_queue *));
    for (unsigned i = 0; i < queues->count; i++) {
        if (queues->items[i]->worker == NO_WORKER)
            continue;
        survey->queues[placement->n_queues] = queues->items[i];
        placement->queues[placement->n_queues++] = describe(queues->items[i]);
    }
}

static struct survey take_survey(const struct balancer *balancer)
{
    const struct port_list *ports = balancer->ports->all;
    struct survey survey = {{balancer->numa_nodes, workers_count(balancer->workers)}};

    for (unsigned i = 0; i < ports->count; i++)
        add_port(&survey, switch_port_of(ports->ports[i]));
    return survey;
}

static void release_survey(struct survey *survey)
{
    free(survey->placement.queues);
    free(survey->queues);
}

static unsigned choose_worker(const struct balancer *balancer, const struct receive_queue *queue)
{
    const struct placed_queue placed = describe(queue);
    struct survey survey;
    unsigned worker;

    if (workers_count(balancer->workers) == 1)
        return 0;
    survey = take_survey(balancer);
    if (!port_map_find(balancer->ports, queue->port->port.number))
        add_port(&survey, queue->port);
    worker = placement_choose(&survey.placement, &placed);
    release_survey(&survey);
    return worker;
}

static bool detach_from(struct balancer *balancer, const struct switch_port *port,
                        const struct device *device, unsigned first)
{
    const struct receive_queues *queues = port->receive_queues;
    bool has_any = false;

    for (unsigned i = first; i < queues->count; i++) {
        if (queues->items[i]->worker != NO_WORKER) {
            workers_detach(balancer->workers, queues->items[i], device);
            has_any = true;
        }
    }
    return has_any;
}

void balancer_detach(struct balancer *balancer, struct switch_port *port, const struct device *device)
{
    detach_from(balancer, port, device, 0);
}

/* A NIC sends from its workers' rings in turns, so a frame in one can overtake an earlier frame in another.
 * No driver tells cheaply how full a ring is, so this is the time that full ones would take. */
static unsigned time_to_drain_us(const struct balancer *balancer)
{
    const struct port_list *ports = balancer->ports->all;
    unsigned longest = 0;

    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);
        const struct device *device = port->device;
        const unsigned mbps = port->state.speed_mbps ? port->state.speed_mbps : ASSUMED_MBPS;

        if (device && device->has_transmit_rings && device->n_transmit_queues > 1 && port->state.has_carrier)
            longest = MAX(longest, device->n_transmit_queues * DPDK_QUEUE_SIZE * BITS_PER_FRAME / mbps);
    }
    return MIN(longest, MAX_PAUSE_US);
}

/* A queue is not polled until all that its old worker took from it has left the switch. */
static unsigned move_queues(struct balancer *balancer, struct survey *survey)
{
    unsigned n_moved = 0;
    struct error error;

    for (size_t i = 0; i < survey->placement.n_queues; i++) {
        if (survey->queues[i]->worker != survey->placement.queues[i].worker) {
            workers_detach(balancer->workers, survey->queues[i], survey->queues[i]->port->device);
            n_moved++;
        }
    }
    if (n_moved == 0)
        return 0;
    rcu_synchronize();
    workers_flush_inboxes(balancer->workers);
    rte_delay_us_sleep(time_to_drain_us(balancer));
    for (size_t i = 0; i < survey->placement.n_queues; i++) {
        struct receive_queue *queue = survey->queues[i];

        if (queue->worker == NO_WORKER &&
            !workers_attach(balancer->workers, survey->placement.queues[i].worker, queue, &error))
            LOG_ERROR("port %u (%s): %s", queue->port->port.number, queue->port->spec.name, error.text);
    }
    balancer->n_moves += n_moved;
    return n_moved;
}

static void move_one(struct balancer *balancer, struct receive_queue *queue, int worker)
{
    move_queues(balancer, &(struct survey){
                              {.queues = &(struct placed_queue){.worker = worker}, .n_queues = 1}, &queue});
}

static bool is_on_wrong_node(const struct balancer *balancer, const struct receive_queue *queue)
{
    const struct placed_queue placed = describe(queue);

    return !placement_suits(&(struct placement){balancer->numa_nodes, workers_count(balancer->workers)},
                            &placed, queue->worker);
}

bool balancer_follow(struct balancer *balancer, struct switch_port *port, struct error *error)
{
    const unsigned n_queues = port->device->n_receive_queues;

    if (detach_from(balancer, port, port->device, n_queues))
        rcu_synchronize(); /* before another worker can get one of them */
    for (unsigned i = 0; i < n_queues; i++) {
        struct receive_queue *queue = switch_port_receive_queue(port, i);

        /* A guest's node is known only once it has connected. */
        if (queue->worker != NO_WORKER && is_on_wrong_node(balancer, queue))
            move_one(balancer, queue, (int)choose_worker(balancer, queue));
        if (queue->worker == NO_WORKER &&
            !workers_attach(balancer->workers, choose_worker(balancer, queue), queue, error))
            return false;
    }
    return true;
}

void balancer_pin(struct balancer *balancer, struct receive_queue *queue, int worker)
{
    queue->pinned_to = worker;
    if (worker != NO_WORKER && queue->worker != NO_WORKER)
        move_one(balancer, queue, worker);
}

static void update_load(struct load *load, const struct work_done *done, uint64_t elapsed)
{
    const uint64_t cycles = count_read(&done->cycles) - load->cycles;
    const uint64_t packets = count_read(&done->packets) - load->packets;

    *load = (struct load){load->cycles + cycles, load->packets + packets,
                          MIN(1, (double)cycles / (double)elapsed),
                          (double)packets * (double)rte_get_tsc_hz() / (double)elapsed,
                          packets ? (double)cycles / (double)packets : 0};
}

static void measure(struct balancer *balancer)
{
    const struct port_list *ports = balancer->ports->all;
    const uint64_t elapsed = MAX(1, rte_rdtsc() - balancer->measured_at);

    balancer->measured_at += elapsed;
    for (unsigned worker = 0; worker < workers_count(balancer->workers); worker++)
        update_load(&balancer->loads[worker], workers_describe(balancer->workers, worker).done, elapsed);
    for (unsigned i = 0; i < ports->count; i++) {
        const struct receive_queues *queues = switch_port_of(ports->ports[i])->receive_queues;

        for (unsigned j = 0; j < queues->count; j++)
            update_load(&queues->items[j]->load, &queues->items[j]->done, elapsed);
    }
}

void balancer_measure(struct balancer *balancer)
{
    if (workers_count(balancer->workers) == 1 && rte_rdtsc() - balancer->measured_at >= rte_get_tsc_hz())
        measure(balancer); /* with more workers the timer does it */
}

const struct load *balancer_load(const struct balancer *balancer, unsigned worker)
{
    return &balancer->loads[worker];
}

/* Moves nothing unless that takes `least_gain` off the busiest worker. */
static unsigned rebalance(struct balancer *balancer, double least_gain)
{
    struct survey survey = take_survey(balancer);
    const double before = placement_peak_load(&survey.placement);
    unsigned n_moved = 0;

    placement_balance(&survey.placement);
    if (least_gain == 0 || placement_peak_load(&survey.placement) <= (1 - least_gain) * before)
        n_moved = move_queues(balancer, &survey);
    release_survey(&survey);
    return n_moved;
}

unsigned balancer_rebalance(struct balancer *balancer)
{
    return rebalance(balancer, 0);
}

uint64_t balancer_count_moves(const struct balancer *balancer)
{
    return balancer->n_moves;
}

static void on_period(int fd, short events, void *context)
{
    struct balancer *balancer = context;
    double peak = 0;
    unsigned n_moved;

    measure(balancer);
    for (unsigned worker = 0; worker < workers_count(balancer->workers); worker++)
        peak = MAX(peak, balancer->loads[worker].busy_share);
    balancer->n_overloaded_periods = peak >= OVERLOAD ? balancer->n_overloaded_periods + 1 : 0;
    if (balancer->n_overloaded_periods == OVERLOADED_PERIODS) {
        balancer->n_overloaded_periods = 0;
        if ((n_moved = rebalance(balancer, LEAST_GAIN)) > 0)
            LOG_INFO("a worker was overloaded; receive queues moved: %u", n_moved);
    }
    timer_start_if_idle(balancer->period, PERIOD_MS);
}

struct balancer *balancer_create(struct event_base *loop, struct workers *workers,
                                 const struct port_map *ports)
{
    struct balancer *balancer = memory_zeroed(sizeof *balancer);

    balancer->workers = workers;
    balancer->ports = ports;
    balancer->measured_at = rte_rdtsc();
    balancer->period = memory_checked(evtimer_new(loop, on_period, balancer));
    for (unsigned worker = 0; worker < workers_count(workers); worker++)
        balancer->numa_nodes[worker] = workers_describe(workers, worker).numa_node;
    if (workers_count(workers) > 1)
        timer_start_if_idle(balancer->period, PERIOD_MS);
    return balancer;
}

void balancer_destroy(struct balancer *balancer)
{
    event_free(balancer->period);
    free(balancer);
}
