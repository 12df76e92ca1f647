/* Copies frames out of and into a guest's split virtqueues (virtio 1.2, 2.7).
 *
 * The guest may write anything into its rings at any moment. So each value is read once, each address is
 * checked against the guest's memory, and the work for a frame is bounded.
 *
 * DPDK's vhost library has such functions too. These prefetch a whole burst, which is what makes them faster,
 * and they keep the virtio-net header, which the library reduces to flags that cannot describe every frame.
 */
#pragma once

#include <linux/virtio_ring.h>
#include <rte_spinlock.h>

#include "ports/drivers/device.h"

#define GUEST_MAX_REGIONS 8 /* as in the vhost-user protocol */

/* What a guest's queues share. */
struct guest {
    unsigned header_size;
    bool merges_buffers;
    bool has_event_indexes;
    bool sends_offloads;
    int logging_vid; /* while it is being migrated, its ID in DPDK's vhost library; else -1 */
    unsigned n_regions;
    struct guest_region {
        uint64_t start; /* as the guest's physical address */
        uint64_t size;
        uint8_t *mapped;
    } regions[GUEST_MAX_REGIONS];
};

/* Buffers are used in order and at once, so one index serves for both rings. */
struct virtqueue {
    _Alignas(CACHE_LINE) const struct guest *guest;
    const struct vring_desc *descriptors;
    const struct vring_avail *available;
    struct vring_used *used;
    unsigned size; /* a power of two */
    uint16_t number;
    uint16_t next;
    int interrupt;       /* an eventfd, or -1 */
    rte_spinlock_t lock; /* for those who fill it */
};

/* Takes at most BURST frames that the guest has sent. What makes no sense is counted in the intake. */
unsigned virtqueue_take(struct virtqueue *queue, struct intake *intake, struct rte_mbuf **frames);

/* Copies at most BURST frames for the guest, and counts those that it has no room for. They stay the
 * caller's. */
void virtqueue_fill(struct virtqueue *queue, struct rte_mbuf *const *frames, unsigned n,
                    struct transmit_loss *loss);
