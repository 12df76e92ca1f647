#include "ports/workers/workers.h"

#include <errno.h>
#include <rte_cycles.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/rcu.h"
#include "lib/doorbell.h"
#include "lib/memory.h"
#include "lib/thread.h"
#include "pipeline/output.h"
#include "ports/drivers/eal.h"
#include "ports/drivers/kernel_frames.h"
#include "ports/drivers/mbuf_pools.h"
#include "ports/workers/agent_frames.h"
#include "ports/workers/fd_watcher.h"
#include "ports/workers/port_io.h"

#define INBOX_SIZE 1024
#define MAX_EVENTS 64
#define FLUSH_PAUSE_US 100
#define DOORBELL 0 /* as a port number in an event */

/* Between polls of DPDK devices, idle descriptors get one system call this often. A worker with a CPU of its
 * own leaves them to the fd watcher once they have been idle for longer. */
#define DESCRIPTOR_GAP_US 250
#define DESCRIPTOR_PATIENCE_US 2000

/* A worker that may sleep cannot be woken by a DPDK device, so it backs off by steps. */
#define SPIN_US 200
#define SHORT_NAPS_US 1000000
#define SHORT_NAP_MS 1
#define LONG_NAP_MS 8
#define UNTIL_WOKEN (-1)

struct polled_queues {
    unsigned count;
    struct receive_queue *queues[];
};

struct worker {
    _Alignas(CACHE_LINE) _Atomic(struct polled_queues *) polled;
    atomic_bool has_to_look; /* at its descriptors, which the fd watcher watches otherwise */
    struct workers *all;
    struct pipeline *pipeline;
    const struct posted_frames *posted; /* while its thread runs */
    struct rte_ring *inbox;
    struct rte_ring *from_agent; /* only worker 0's is used */
    LIST_HEAD(, switch_port) shaped;
    struct rte_mempool *pool; /* on its own NUMA node */
    int cpu;                  /* -1 if it may sleep */
    int numa_node;
    int events;
    int doorbell;
    pthread_t thread;

    _Alignas(CACHE_LINE) struct work_done done;
    uint64_t clock; /* in cycles: when it last had frames, or found that there were none */
};

struct workers {
    atomic_bool stopping;
    unsigned count;
    unsigned n_started;
    sem_t one_is_ready;
    int device_gone;
    struct fd_watcher *fd_watcher; /* NULL unless the workers have CPUs of their own */
    struct inbox inboxes[MAX_WORKERS];
    struct worker workers[];
};

/* Returns the cycles since the clock was last read. */
static uint64_t read_clock(struct worker *worker)
{
    const uint64_t before = worker->clock;

    worker->clock = rte_rdtsc();
    return worker->clock - before;
}

static ALWAYS_INLINE unsigned serve_queue(struct worker *worker, struct receive_queue *queue,
                                          struct intake *intake)
{
    const unsigned n = port_io_receive(queue->port, queue->index, intake, worker->pipeline);

    if (n > 0) {
        const uint64_t cycles = read_clock(worker);

        work_done_add(&queue->done, cycles, n);
        work_done_add(&worker->done, cycles, n);
    }
    return n;
}

static unsigned poll_devices(struct worker *worker, const struct polled_queues *polled, struct intake *intake)
{
    unsigned n = 0;

    for (unsigned i = 0; i < polled->count; i++)
        n += serve_queue(worker, polled->queues[i], intake);
    return n;
}

static unsigned drain_inbox(struct worker *worker)
{
    struct pipeline *pipeline = worker->pipeline;
    struct rte_mbuf *frames[BURST];
    unsigned n = rte_ring_sc_dequeue_burst(worker->inbox, (void **)frames, BURST, NULL);

    for (unsigned i = 0; i < n; i++)
        output_enqueue(pipeline, frames[i]->port, frames[i], i);
    if (n > 0) {
        output_flush(pipeline);
        work_done_add(&worker->done, read_clock(worker), 0);
    }
    return n;
}

static void send_for_agent(const struct worker *worker)
{
    for (void *taken; UNLIKELY(rte_ring_sc_dequeue(worker->from_agent, &taken) == 0);) {
        struct agent_frame *frame = taken;

        agent_frames_send(switch_port_of(port_map_find(worker->pipeline->ports, frame->port)), frame,
                          worker->pipeline);
    }
}

/* A dead descriptor stays ready, and would keep the worker spinning until the control thread acts. */
static void give_up_on(const struct worker *worker, struct switch_port *port, unsigned queue)
{
    struct device *device = OBSERVE(&port->device);

    if (device)
        epoll_ctl(worker->events, EPOLL_CTL_DEL, device->ops->descriptor(device, queue), NULL);
    eventfd_write(worker->all->device_gone, 1);
}

/* An event names its port by number, since no pointer may be held while the worker sleeps. NULL if the queue
 * has gone to another worker meanwhile. */
static struct receive_queue *queue_of(const struct worker *worker, uint32_t event)
{
    const struct switch_port *port = switch_port_of(port_map_find(worker->pipeline->ports, event >> 16));
    const struct receive_queues *queues = port ? OBSERVE(&port->receive_queues) : NULL;
    struct receive_queue *queue =
        queues && (event & UINT16_MAX) < queues->count ? queues->items[event & UINT16_MAX] : NULL;

    return queue && OBSERVE(&queue->worker) == (int)worker->pipeline->worker_id ? queue : NULL;
}

/* Its cache's tallies name rules, so they are credited before any grace period can end. */
static void go_offline(const struct worker *worker)
{
    path_cache_credit(worker->pipeline->cache);
    rcu_reader_offline(worker->pipeline->worker_id);
}

static void be_quiescent(const struct worker *worker)
{
    const struct pipeline *pipeline = worker->pipeline;

    if (UNLIKELY(OBSERVE(&pipeline->counters->is_behind))) {
        if (!rcu_reader_is_awaited(pipeline->worker_id))
            return;
        path_cache_credit(pipeline->cache);
    }
    rcu_reader_quiescent(pipeline->worker_id);
}

static unsigned serve_descriptors(struct worker *worker, struct intake *intake, int timeout_ms)
{
    struct epoll_event events[MAX_EVENTS];
    unsigned worker_id = worker->pipeline->worker_id;
    unsigned n = 0;
    int n_events;

    if (timeout_ms != 0)
        go_offline(worker);
    n_events = epoll_wait(worker->events, events, MAX_EVENTS, timeout_ms);
    if (timeout_ms != 0)
        rcu_reader_online(worker_id);
    read_clock(worker);
    for (int i = 0; i < n_events; i++) {
        struct receive_queue *queue = queue_of(worker, events[i].data.u32);
        eventfd_t rings;

        if (events[i].data.u32 >> 16 == DOORBELL)
            eventfd_read(worker->doorbell, &rings);
        if (!queue)
            continue;
        n += serve_queue(worker, queue, intake);
        if (intake->device_is_gone)
            give_up_on(worker, queue->port, queue->index);
        intake->device_is_gone = false;
    }
    return n;
}

static int choose_timeout(const struct worker *worker, bool polls, uint64_t idle_us)
{
    if (worker->cpu >= 0 || idle_us == 0)
        return 0;
    if (!polls)
        return UNTIL_WOKEN;
    if (idle_us < SPIN_US)
        return 0;
    return idle_us < SHORT_NAPS_US ? SHORT_NAP_MS : LONG_NAP_MS;
}

/* Returns the time-out, shortened so that no waiting frame is late. */
static int run_shapers(const struct worker *worker, int timeout_ms)
{
    uint64_t wait_ns = SHAPER_IDLE;
    struct switch_port *port;
    int wait_ms;

    LIST_FOREACH (port, &worker->shaped, shaped) {
        uint64_t port_wait_ns = port_io_send_due(port, worker->pipeline);

        wait_ns = MIN(wait_ns, port_wait_ns);
    }
    if (wait_ns == SHAPER_IDLE)
        return timeout_ms;
    wait_ms = (int)howmany(wait_ns, NS_PER_MS);
    return timeout_ms == UNTIL_WOKEN ? wait_ms : MIN(timeout_ms, wait_ms);
}

static void forward(struct worker *worker, struct intake *intake)
{
    const uint64_t cycles_per_us = MAX(1, rte_get_tsc_hz() / US_PER_S);
    uint64_t last_work = 0;
    uint64_t last_frames = 0; /* from descriptors */
    uint64_t next_look = 0;

    while (!OBSERVE(&worker->all->stopping)) {
        const struct polled_queues *polled = OBSERVE(&worker->polled);
        bool polls = polled->count > 0;
        bool busy = poll_devices(worker, polled, intake) + drain_inbox(worker) > 0;
        uint64_t now = busy ? worker->clock : (worker->clock = rte_rdtsc());
        int timeout = choose_timeout(worker, polls, busy ? 0 : 1 + (now - last_work) / cycles_per_us);

        send_for_agent(worker);
        if (UNLIKELY(!LIST_EMPTY(&worker->shaped)))
            timeout = run_shapers(worker, timeout);
        if (busy)
            last_work = now;
        if (timeout != 0 || !polls || (now >= next_look && OBSERVE(&worker->has_to_look))) {
            bool had_frames = serve_descriptors(worker, intake, timeout) > 0;

            next_look = had_frames ? 0 : now + DESCRIPTOR_GAP_US * cycles_per_us;
            /* An answer from a DPDK device is likely now. */
            if (had_frames)
                last_work = last_frames = worker->clock;
            else if (polls && worker->all->fd_watcher &&
                     now - last_frames > DESCRIPTOR_PATIENCE_US * cycles_per_us)
                fd_watcher_arm(worker->all->fd_watcher, worker->events, &worker->has_to_look);
        }
        be_quiescent(worker);
    }
}

static void *run(void *context)
{
    struct worker *worker = context;
    struct intake intake = {.pool = worker->pool, .posted = kernel_frames_create()};

    rte_thread_register(); /* for a cache of mbufs; the pool also works without */
    if (worker->cpu >= 0)
        path_cache_claim_memory(worker->pipeline->cache);
    worker->posted = intake.posted;
    sem_post(&worker->all->one_is_ready);
    worker->pipeline->may_tally = true;
    rcu_reader_online(worker->pipeline->worker_id);
    read_clock(worker);
    forward(worker, &intake);
    go_offline(worker);
    kernel_frames_destroy(intake.posted);
    rte_thread_unregister();
    return NULL;
}

static bool watch(const struct worker *worker, int fd, uint16_t port, unsigned queue, struct error *error)
{
    struct epoll_event event = {.events = EPOLLIN, .data.u32 = (uint32_t)port << 16 | queue};

    return (fd >= 0 && worker->events >= 0 && epoll_ctl(worker->events, EPOLL_CTL_ADD, fd, &event) == 0) ||
           ERROR_SET(error, "cannot wait for frames: %s; raise the limit on open files", strerror(errno));
}

static struct rte_ring *create_inbox(void)
{
    struct rte_ring *ring = memory_aligned(rte_ring_get_memsize(INBOX_SIZE));

    rte_ring_init(ring, "inbox", INBOX_SIZE, RING_F_SC_DEQ);
    return ring;
}

struct workers *workers_create(const cpu_set_t *polling_cpus, struct pipeline **pipelines, int device_gone,
                               struct error *error)
{
    unsigned wanted = workers_needed(polling_cpus);
    struct workers *workers = memory_aligned(sizeof *workers + wanted * sizeof workers->workers[0]);
    int cpu = -1;

    workers->device_gone = device_gone;
    sem_init(&workers->one_is_ready, 0, 0);
    while (workers->count < wanted) {
        struct worker *worker = &workers->workers[workers->count];

        while (CPU_COUNT(polling_cpus) > 0 && ++cpu < CPU_SETSIZE && !CPU_ISSET(cpu, polling_cpus))
            ;
        worker->all = workers;
        worker->cpu = cpu;
        worker->has_to_look = true;
        worker->pipeline = pipelines[workers->count++];
        worker->numa_node = eal_numa_node_of_cpu(cpu);
        worker->pool = mbuf_pools_for_node(worker->numa_node);
        worker->pool = worker->pool ? worker->pool : worker->pipeline->fabric->pool;
        worker->polled = memory_aligned(sizeof(struct polled_queues));
        worker->inbox = create_inbox();
        worker->from_agent = create_inbox();
        rcu_reader_register(worker->pipeline->worker_id);
        worker->events = epoll_create1(EPOLL_CLOEXEC);
        worker->doorbell = doorbell_open(error);
        workers->inboxes[workers->count - 1] = (struct inbox){worker->inbox, cpu < 0 ? worker->doorbell : -1};
        if (!watch(worker, worker->doorbell, DOORBELL, 0, error)) {
            workers_destroy(workers);
            return NULL;
        }
    }
    return workers;
}

bool workers_start(struct workers *workers, struct error *error)
{
    if (workers->workers[0].cpu >= 0 && !(workers->fd_watcher = fd_watcher_start(error)))
        return false;
    for (; workers->n_started < workers->count; workers->n_started++) {
        struct worker *worker = &workers->workers[workers->n_started];
        char name[32];

        if (!thread_start_on(&worker->thread, worker->cpu, run, worker, error))
            return worker->cpu >= 0 && ERROR_WRAP(error, "--cores");
        snprintf(name, sizeof name, "forward-%u", workers->n_started);
        pthread_setname_np(worker->thread, name);
        TEMP_FAILURE_RETRY(sem_wait(&workers->one_is_ready));
    }
    return true;
}

void workers_stop(struct workers *workers)
{
    PUBLISH(&workers->stopping, true);
    for (; workers->n_started > 0; workers->n_started--) {
        struct worker *worker = &workers->workers[workers->n_started - 1];

        eventfd_write(worker->doorbell, 1);
        pthread_join(worker->thread, NULL);
    }
    if (workers->fd_watcher)
        fd_watcher_stop(workers->fd_watcher);
    workers->fd_watcher = NULL;
}

void workers_destroy(struct workers *workers)
{
    for (struct worker *worker = workers->workers; worker < workers->workers + workers->count; worker++) {
        for (void *frame; rte_ring_sc_dequeue(worker->inbox, &frame) == 0;)
            rte_pktmbuf_free(frame);
        for (void *frame; rte_ring_sc_dequeue(worker->from_agent, &frame) == 0;)
            free(frame);
        free(worker->from_agent);
        close(worker->events);
        close(worker->doorbell);
        free(worker->inbox);
        free(worker->polled);
    }
    sem_destroy(&workers->one_is_ready);
    free(workers);
}

unsigned workers_count(const struct workers *workers)
{
    return workers->count;
}

unsigned workers_count_posted(const struct workers *workers)
{
    unsigned count = 0;

    for (unsigned i = 0; i < workers->n_started; i++)
        count += kernel_frames_count_posted(workers->workers[i].posted);
    return count;
}

unsigned workers_count_passing(const struct workers *workers)
{
    unsigned count = 0;

    for (unsigned i = 0; i < workers->count; i++)
        count += rte_ring_count(workers->workers[i].inbox);
    return count;
}

struct switch_port *workers_create_port(struct workers *workers, const struct port_spec *spec)
{
    struct switch_port *port = switch_port_create(spec, workers->count);

    port->port.transmit = port_io_transmit;
    port->workers = workers;
    port->inboxes = workers->inboxes;
    return port;
}

struct worker_facts workers_describe(const struct workers *workers, unsigned worker)
{
    const struct worker *described = &workers->workers[worker];

    return (struct worker_facts){described->cpu, described->numa_node, &described->done};
}

/* Publishes the worker's list with the queue, or without it. */
static void change_polled(struct worker *worker, struct receive_queue *queue, bool joins)
{
    struct polled_queues *old = worker->polled;
    struct polled_queues *updated =
        memory_aligned(sizeof *updated + (old->count + 1) * sizeof(struct receive_queue *));

    for (unsigned i = 0; i < old->count; i++) {
        if (old->queues[i] != queue)
            updated->queues[updated->count++] = old->queues[i];
    }
    if (joins)
        updated->queues[updated->count++] = queue;
    PUBLISH(&worker->polled, updated);
    rcu_defer(free, old);
    eventfd_write(worker->doorbell, 1);
}

bool workers_attach(struct workers *workers, unsigned worker, struct receive_queue *queue,
                    struct error *error)
{
    const struct device *device = queue->port->device;

    PUBLISH(&queue->worker, worker);
    if (!device->ops->descriptor)
        change_polled(&workers->workers[worker], queue, true);
    else if (!watch(&workers->workers[worker], device->ops->descriptor(device, queue->index),
                    queue->port->port.number, queue->index, error))
        PUBLISH(&queue->worker, NO_WORKER);
    return queue->worker != NO_WORKER;
}

void workers_detach(struct workers *workers, struct receive_queue *queue, const struct device *device)
{
    struct worker *worker = &workers->workers[queue->worker];

    PUBLISH(&queue->worker, NO_WORKER);
    if (device->ops->descriptor)
        epoll_ctl(worker->events, EPOLL_CTL_DEL, device->ops->descriptor(device, queue->index), NULL);
    else
        change_polled(worker, queue, false);
}

void workers_flush_inboxes(const struct workers *workers)
{
    for (unsigned i = 0; i < workers->n_started; i++) {
        const struct rte_ring *ring = workers->workers[i].inbox;
        const uint32_t end = __atomic_load_n((const uint32_t *)&ring->prod.tail, __ATOMIC_ACQUIRE);

        while ((int32_t)(end - __atomic_load_n((const uint32_t *)&ring->cons.tail, __ATOMIC_ACQUIRE)) > 0)
            rte_delay_us_sleep(1);
    }
    rcu_synchronize();
}

void workers_add_shaper(struct workers *workers, struct switch_port *port)
{
    LIST_INSERT_HEAD(&workers->workers[0].shaped, port, shaped);
}

void workers_remove_shaper(struct workers *workers, struct switch_port *port)
{
    LIST_REMOVE(port, shaped);
}

void workers_note_shaper_change(struct workers *workers)
{
    eventfd_write(workers->workers[0].doorbell, 1);
}

void workers_send_first(struct workers *workers, struct agent_frame *frame)
{
    const struct worker *first = &workers->workers[0];

    if (rte_ring_sp_enqueue(first->from_agent, frame) != 0)
        free(frame);
    else if (first->cpu < 0)
        eventfd_write(first->doorbell, 1);
}

void workers_flush_agent_frames(const struct workers *workers)
{
    if (workers->n_started == 0)
        return;
    while (!rte_ring_empty(workers->workers[0].from_agent))
        rte_delay_us_sleep(FLUSH_PAUSE_US);
    rcu_synchronize();
}
