#include "pipeline/packet_in.h"

#include <errno.h>
#include <rte_ring_elem.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "runtime/memory.h"

struct packet_in_queue {
    struct rte_ring *ring;
    int doorbell;
    atomic_bool rung;
    atomic_uint n_buffers;
};

struct packet_in_queue *packet_in_queue_create(struct error *error)
{
    int doorbell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    struct packet_in_queue *queue;

    if (doorbell < 0) {
        error_format(error, "cannot make an eventfd: %s; raise the limit on open files", strerror(errno));
        return NULL;
    }
    queue = memory_aligned(sizeof *queue);
    queue->doorbell = doorbell;
    queue->ring = memory_aligned(rte_ring_get_memsize_elem(sizeof(struct packet_in), PACKET_IN_BUFFERS));
    rte_ring_init(queue->ring, "packet-in", PACKET_IN_BUFFERS, RING_F_SC_DEQ);
    return queue;
}

void packet_in_queue_destroy(struct packet_in_queue *queue)
{
    struct packet_in item;

    while (packet_in_queue_take(queue, &item))
        rte_pktmbuf_free(item.frame);
    close(queue->doorbell);
    free(queue->ring);
    free(queue);
}

int packet_in_queue_descriptor(const struct packet_in_queue *queue)
{
    return queue->doorbell;
}

static void ring_doorbell(struct packet_in_queue *queue)
{
    if (!atomic_exchange(&queue->rung, true))
        eventfd_write(queue->doorbell, 1);
}

bool packet_in_queue_add(struct packet_in_queue *queue, const struct packet_in *item)
{
    unsigned size = item->frame->nb_segs;

    if (atomic_fetch_add(&queue->n_buffers, size) + size > PACKET_IN_BUFFERS ||
        rte_ring_mp_enqueue_elem(queue->ring, (void *)item, sizeof *item) != 0) {
        queue->n_buffers -= size;
        return false;
    }
    ring_doorbell(queue);
    return true;
}

bool packet_in_queue_take(struct packet_in_queue *queue, struct packet_in *item)
{
    eventfd_t rings;

    if (rte_ring_sc_dequeue_elem(queue->ring, item, sizeof *item) == 0) {
        queue->n_buffers -= item->frame->nb_segs;
        return true;
    }
    eventfd_read(queue->doorbell, &rings);
    atomic_exchange(&queue->rung, false);
    /* What came in meanwhile found the doorbell rung already. */
    if (!rte_ring_empty(queue->ring))
        ring_doorbell(queue);
    return false;
}
