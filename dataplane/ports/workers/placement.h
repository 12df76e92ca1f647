/* Which worker should poll which receive queue. A queue stays on its device's NUMA node if that has a worker,
 * and within that the loads are evened out. It does no I/O. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct placed_queue {
    const void *port;
    int numa_node; /* or -1 for any */
    int pinned_to; /* or -1 */
    double load;   /* as a share of one worker's time */
    int worker;    /* or -1 */
};

struct placement {
    const int *numa_nodes; /* of the workers */
    unsigned n_workers;
    struct placed_queue *queues;
    size_t n_queues;
};

/* By its pin and its NUMA node. */
bool placement_suits(const struct placement *placement, const struct placed_queue *queue, unsigned worker);

/* For a queue that has no worker. Those of one port go to different workers, as far as there are any. */
unsigned placement_choose(const struct placement *placement, const struct placed_queue *queue);

/* Changes the queues' workers, as few as will do. Each has one. */
void placement_balance(struct placement *placement);

/* That of the busiest worker. */
double placement_peak_load(const struct placement *placement);
