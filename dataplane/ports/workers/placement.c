#include "ports/workers/placement.h"

#include <stdbool.h>

#include "tables/counter.h"

/* What a queue weighs when it is idle, so that idle queues are spread too. */
#define LEAST_WEIGHT 0.001

/* A move pauses its queue, so it has to take this share off the busier of the two workers. */
#define LEAST_GAIN 0.05

static double weight_of(const struct placed_queue *queue)
{
    return queue->load + LEAST_WEIGHT;
}

static void add_up(const struct placement *placement, double loads[MAX_WORKERS])
{
    for (size_t i = 0; i < placement->n_queues; i++) {
        if (placement->queues[i].worker >= 0)
            loads[placement->queues[i].worker] += weight_of(&placement->queues[i]);
    }
}

static bool has_worker_on(const struct placement *placement, int numa_node)
{
    for (unsigned worker = 0; numa_node >= 0 && worker < placement->n_workers; worker++) {
        if (placement->numa_nodes[worker] == numa_node)
            return true;
    }
    return false;
}

bool placement_suits(const struct placement *placement, const struct placed_queue *queue, unsigned worker)
{
    if (queue->pinned_to >= 0)
        return (int)worker == queue->pinned_to;
    return placement->numa_nodes[worker] == queue->numa_node || !has_worker_on(placement, queue->numa_node);
}

unsigned placement_choose(const struct placement *placement, const struct placed_queue *queue)
{
    const double sibling = MAX_WORKERS; /* outweighs any load */
    double costs[MAX_WORKERS] = {0};
    int best = -1;

    add_up(placement, costs);
    for (size_t i = 0; i < placement->n_queues; i++) {
        if (placement->queues[i].port == queue->port && placement->queues[i].worker >= 0)
            costs[placement->queues[i].worker] += sibling;
    }
    for (unsigned worker = 0; worker < placement->n_workers; worker++) {
        if (placement_suits(placement, queue, worker) &&
            (best < 0 || costs[worker] < costs[best] - LEAST_WEIGHT / 2))
            best = (int)worker;
    }
    return best;
}

/* Makes the move that most lowers the sum of the loads' squares. False if none is worth it. */
static bool improve(struct placement *placement)
{
    double loads[MAX_WORKERS] = {0};
    struct placed_queue *chosen = NULL;
    double most_evening = 0;
    unsigned target = 0;

    add_up(placement, loads);
    for (struct placed_queue *queue = placement->queues; queue < placement->queues + placement->n_queues;
         queue++) {
        const double before = loads[queue->worker];

        for (unsigned worker = 0; worker < placement->n_workers; worker++) {
            const double gain = before - MAX(before - weight_of(queue), loads[worker] + weight_of(queue));
            const double evening = weight_of(queue) * (before - loads[worker] - weight_of(queue));

            if (evening > most_evening && gain > LEAST_GAIN * before &&
                placement_suits(placement, queue, worker)) {
                chosen = queue;
                target = worker;
                most_evening = evening;
            }
        }
    }
    if (chosen)
        chosen->worker = (int)target;
    return chosen;
}

void placement_balance(struct placement *placement)
{
    for (struct placed_queue *queue = placement->queues; queue < placement->queues + placement->n_queues;
         queue++) {
        if (!placement_suits(placement, queue, queue->worker)) {
            queue->worker = -1;
            queue->worker = (int)placement_choose(placement, queue);
        }
    }
    while (improve(placement))
        continue;
}

double placement_peak_load(const struct placement *placement)
{
    double loads[MAX_WORKERS] = {0};
    double peak = 0;

    add_up(placement, loads);
    for (unsigned worker = 0; worker < placement->n_workers; worker++)
        peak = MAX(peak, loads[worker]);
    return peak;
}
