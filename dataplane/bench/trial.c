#include "bench/trial.h"

#include <errno.h>
#include <pthread.h>
#include <rte_cycles.h>

#include "base/rcu.h"
#include "bench/progress.h"
#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/thread.h"

/* Of a longer hold-up, the frames are not made up for: that would be a burst which nobody asked for. */
#define MOST_ARREARS_SECONDS 0.001

#define PROBE_GAP_SECONDS 0.05

struct run {
    const struct rig *rig;
    const struct traffic *traffic;
    struct trial *trial;
    uint32_t mark;
    double cycles_per_second;
    double ns_per_cycle;
    uint64_t first_arrival;
    uint64_t last_arrival;
};

atomic_bool trial_is_interrupted;

static void note_latency(struct run *run, uint64_t sent_at, unsigned n)
{
    if (n > 0 && run->last_arrival >= sent_at)
        histogram_add(&run->trial->latency,
                      (uint64_t)((double)(run->last_arrival - sent_at) * run->ns_per_cycle), n);
}

static void count_stamped(struct run *run, struct rte_mbuf **frames, unsigned n)
{
    uint64_t sent_at = 0;
    unsigned n_sent_then = 0;

    for (unsigned i = 0; i < n; i++) {
        struct stamp stamp;

        if (!traffic_read_stamp(frames[i], &stamp) || stamp.mark != run->mark) {
            count_add(&run->trial->n_foreign, 1);
            continue;
        }
        counter_add(&run->trial->received, 1, frames[i]->pkt_len);
        if (stamp.cycles != sent_at) {
            note_latency(run, sent_at, n_sent_then);
            sent_at = stamp.cycles;
            n_sent_then = 0;
        }
        n_sent_then++;
    }
    note_latency(run, sent_at, n_sent_then);
}

static void receive(struct run *run)
{
    struct device *device = run->rig->receiver;
    struct rte_mbuf *frames[BURST];

    for (unsigned queue = 0; queue < device->n_receive_queues; queue++) {
        unsigned n = device->ops->receive(device, queue, &(struct intake){.pool = run->rig->pool}, frames);

        if (n == 0)
            continue;
        run->last_arrival = rte_rdtsc();
        run->first_arrival = run->first_arrival ? run->first_arrival : run->last_arrival;
        if (run->traffic && traffic_is_stamped(run->traffic)) {
            count_stamped(run, frames, n);
        } else {
            for (unsigned i = 0; i < n; i++)
                counter_add(&run->trial->received, 1, frames[i]->pkt_len);
        }
        rte_pktmbuf_free_bulk(frames, n);
    }
    rcu_reader_quiescent(TRIAL_READER);
}

/* Returns how many the device took. The others are not lost but made again. */
static unsigned send_burst(struct run *run, unsigned n, uint64_t now)
{
    struct device *device = run->rig->sender;
    struct rte_mbuf *frames[BURST];
    struct transmit_loss refused = {0};
    uint64_t bytes = 0;

    n = traffic_make(run->traffic, count_read(&run->trial->sent.packets), (struct stamp){now, run->mark},
                     run->rig->pool, frames, n);
    for (unsigned i = 0; i < n; i++)
        bytes += frames[i]->pkt_len;
    if (n > 0)
        device->ops->transmit(device, 0, frames, n, &refused);
    counter_add(&run->trial->sent, n - refused.packets, bytes - refused.bytes);
    return n - refused.packets;
}

static uint64_t deadline(const struct run *run, uint64_t from, double seconds)
{
    return from + (uint64_t)(seconds * run->cycles_per_second);
}

static void send_and_receive(struct run *run)
{
    const struct plan *plan = run->rig->plan;
    struct trial *trial = run->trial;
    const double per_cycle = trial->rate / run->cycles_per_second;
    const double most_due = MAX(BURST, trial->rate * MOST_ARREARS_SECONDS);
    const uint64_t began = rte_rdtsc();
    const uint64_t end = plan->seconds > 0 ? deadline(run, began, plan->seconds) : UINT64_MAX;
    uint64_t left = plan->count ? plan->count : UINT64_MAX;
    uint64_t now = began;
    double due = 0;

    while (now < end && left > 0 && !OBSERVE(&trial_is_interrupted)) {
        const uint64_t before = now;
        unsigned n;

        now = rte_rdtsc();
        due = trial->rate > 0 ? MIN(most_due, due + (double)(now - before) * per_cycle) : BURST;
        n = MIN((uint64_t)MIN(due, BURST), left);
        n = n > 0 ? send_burst(run, n, now) : 0;
        due -= n;
        left -= n;
        receive(run);
    }
    trial->seconds = (double)(rte_rdtsc() - began) / run->cycles_per_second;
    for (uint64_t settled = deadline(run, rte_rdtsc(), plan->settle_seconds);
         trial_lost(trial) > 0 && rte_rdtsc() < settled;)
        receive(run);
}

static void only_receive(struct run *run)
{
    const struct plan *plan = run->rig->plan;
    const uint64_t end = plan->seconds > 0 ? deadline(run, rte_rdtsc(), plan->seconds) : UINT64_MAX;

    while (rte_rdtsc() < end && (!plan->count || run->trial->received.packets < plan->count) &&
           !OBSERVE(&trial_is_interrupted))
        receive(run);
    run->trial->seconds = (double)(run->last_arrival - run->first_arrival) / run->cycles_per_second;
}

static void *run_thread(void *context)
{
    struct run *run = context;

    rte_thread_register(); /* for a cache of mbufs */
    rcu_reader_online(TRIAL_READER);
    if (run->traffic)
        send_and_receive(run);
    else
        only_receive(run);
    rcu_reader_offline(TRIAL_READER);
    rte_thread_unregister();
    return NULL;
}

static void show_progress_until_done(pthread_t thread, const struct trial *trial)
{
    struct progress progress = {0};
    struct timespec next;

    clock_gettime(CLOCK_MONOTONIC, &next);
    for (next.tv_sec++; pthread_clockjoin_np(thread, NULL, CLOCK_MONOTONIC, &next) == ETIMEDOUT;
         next.tv_sec++)
        progress_print(&progress, &trial->sent, &trial->received);
    progress_end(&progress);
}

static struct run prepare(const struct rig *rig, const struct traffic *traffic)
{
    const double hertz = (double)rte_get_tsc_hz();

    return (struct run){
        rig, traffic, memory_aligned(sizeof(struct trial)), arc4random() | 1, hertz, NS_PER_SECOND / hertz};
}

uint64_t trial_probe(const struct rig *rig, const struct traffic *traffic)
{
    struct run run = prepare(rig, traffic);
    const uint64_t end = deadline(&run, rte_rdtsc(), rig->plan->probe_seconds);
    uint64_t n_sent;

    rcu_reader_online(TRIAL_READER);
    while (run.trial->received.packets == 0 && rte_rdtsc() < end && !trial_is_interrupted) {
        const uint64_t next = deadline(&run, rte_rdtsc(), PROBE_GAP_SECONDS);

        send_burst(&run, 1, rte_rdtsc());
        while (rte_rdtsc() < next)
            receive(&run);
    }
    rcu_reader_offline(TRIAL_READER);
    n_sent = run.trial->sent.packets;
    if (n_sent > 0 && run.trial->received.packets == 0)
        LOG_WARNING("no probe got through; check the switch's rules");
    free(run.trial);
    return n_sent;
}

struct trial *trial_run(const struct rig *rig, const struct traffic *traffic, double rate,
                        struct error *error)
{
    struct run run = prepare(rig, traffic);
    pthread_t thread;

    run.trial->rate = rate;
    if (!thread_start_on(&thread, rig->plan->cpu, run_thread, &run, error)) {
        free(run.trial);
        return NULL;
    }
    show_progress_until_done(thread, run.trial);
    return run.trial;
}
