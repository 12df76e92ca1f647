#include "pipeline/handoff.h"

#include <rte_ring.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "lib/doorbell.h"
#include "lib/fair_share.h"
#include "lib/memory.h"

#define BUDGET ((size_t)8 << 20)
#define MIN_COST 512
#define RING_SIZE                                                                            \
    (2 * BUDGET / MIN_COST) /* workers that reserve at once may overdraw the budget a little \
                             */

struct handoff {
    struct rte_ring *ring;
    int doorbell;
    atomic_bool rung;
    atomic_uint held;
    atomic_uint held_by_share[HANDOFF_SHARES];
};

struct handoff *handoff_create(struct error *error)
{
    int doorbell = doorbell_open(error);
    struct handoff *queue;

    if (doorbell < 0)
        return NULL;
    queue = memory_aligned(sizeof *queue);
    queue->doorbell = doorbell;
    queue->ring = memory_reserve(rte_ring_get_memsize(RING_SIZE));
    rte_ring_init(queue->ring, "handoff", RING_SIZE, RING_F_SC_DEQ);
    return queue;
}

void handoff_destroy(struct handoff *queue)
{
    for (void *item; (item = handoff_take(queue));)
        free(item);
    close(queue->doorbell);
    munmap(queue->ring, rte_ring_get_memsize(RING_SIZE));
    free(queue);
}

int handoff_descriptor(const struct handoff *queue)
{
    return queue->doorbell;
}

void *handoff_reserve(struct handoff *queue, unsigned share, size_t size)
{
    size_t cost = MAX(size, MIN_COST);
    struct handoff_item *item;

    if (!fair_share_admits(cost, queue->held_by_share[share], queue->held, BUDGET))
        return NULL;
    item = malloc(size);
    if (!item)
        return NULL;
    *item = (struct handoff_item){cost, share};
    queue->held += cost;
    queue->held_by_share[share] += cost;
    return item;
}

static void ring_doorbell(struct handoff *queue)
{
    if (!atomic_exchange(&queue->rung, true))
        eventfd_write(queue->doorbell, 1);
}

void handoff_send(struct handoff *queue, struct handoff_item *item)
{
    rte_ring_mp_enqueue(queue->ring, item);
    ring_doorbell(queue);
}

void *handoff_take(struct handoff *queue)
{
    eventfd_t rings;
    void *taken;

    if (rte_ring_sc_dequeue(queue->ring, &taken) == 0) {
        const struct handoff_item *item = taken;

        queue->held -= item->cost;
        queue->held_by_share[item->share] -= item->cost;
        return taken;
    }
    eventfd_read(queue->doorbell, &rings);
    atomic_exchange(&queue->rung, false);
    /* What came in meanwhile found the doorbell rung already. */
    if (!rte_ring_empty(queue->ring))
        ring_doorbell(queue);
    return NULL;
}
