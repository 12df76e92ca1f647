/* One spell of sending and counting, in a thread of its own while the caller's shows the progress. */
#pragma once

#include "bench/histogram.h"
#include "bench/traffic.h"
#include "ports/drivers/device.h"
#include "tables/counter.h"

#define TRIAL_READER 0 /* the RCU reader of whichever thread uses the devices; the caller registers it */

struct rig {
    const struct plan *plan;
    struct rte_mempool *pool;
    struct device *sender; /* NULL for a sink */
    struct device *receiver;
};

struct trial {
    double rate;    /* asked for; 0 for all that the device takes */
    double seconds; /* spent sending, or for a sink from its first frame to its last */
    struct counter sent;
    struct counter received;
    _Atomic uint64_t n_foreign; /* frames that the trial did not send */
    struct histogram latency;   /* in nanoseconds */
};

/* Ends the running trial early, and for good. A signal handler may set it. */
extern atomic_bool trial_is_interrupted;

/* `traffic` is NULL for a sink. The caller frees the result. */
struct trial *trial_run(const struct rig *rig, const struct traffic *traffic, double rate,
                        struct error *error);

/* Sends a frame now and then until one arrives, since a switch sees a link come up later than its peer does.
 * Returns how many it sent. */
uint64_t trial_probe(const struct rig *rig, const struct traffic *traffic);

static inline uint64_t trial_lost(const struct trial *trial)
{
    return trial->sent.packets - MIN(trial->received.packets, trial->sent.packets);
}

static inline double trial_loss_percent(const struct trial *trial)
{
    return 100.0 * (double)trial_lost(trial) / (double)MAX(1, trial->sent.packets);
}

static inline double trial_per_second(const struct trial *trial, uint64_t count)
{
    return trial->seconds > 0 ? (double)count / trial->seconds : 0;
}
