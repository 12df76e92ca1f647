/* Frames to and from Linux, each behind a virtio-net header that says which offloads are still owed.
 * The kernel copies straight into chains of mbufs that the thread has posted. */
#pragma once

#include <linux/virtio_net.h>
#include <sys/uio.h>

#include "pipeline/big_tcp.h"
#include "pipeline/frame.h"
#include "ports/drivers/device.h"

#define KERNEL_BATCH 16

_Static_assert(KERNEL_BATCH *BIG_TCP_MAX_PIECES <= DEVICE_MAX_RECEIVED, "every frame of a batch may be big");

/* A frame in the form that readv() and writev() take: the header, then each segment. */
struct kernel_frame {
    struct virtio_net_hdr header;
    struct iovec
        parts[1 + FRAME_MAX_SEGMENTS + 1]; /* a copy may have one segment more, and a slot has its overflow */
    unsigned n_parts;
};

struct posted_frames {
    struct posted_frame {
        struct kernel_frame io;
        struct rte_mbuf *segments[FRAME_MAX_SEGMENTS];
        uint8_t *whole;             /* for BIG TCP: the kernel fills what lies past FRAME_MAX_SIZE */
        _Atomic unsigned n_missing; /* at the front */
    } slots[KERNEL_BATCH];
};

/* The VLAN tag that the kernel took out of a frame. `type` is 0 if it took none. */
struct stripped_tag {
    uint16_t type;
    uint16_t tci;
};

struct posted_frames *kernel_frames_create(void);
void kernel_frames_destroy(struct posted_frames *posted);

/* The mbufs that it holds. For any thread. */
unsigned kernel_frames_count_posted(const struct posted_frames *posted);

/* Refills the slots. Returns how many, from the first on, are ready. */
unsigned kernel_frames_post(struct intake *intake);

/* The frame of a slot into which `size` bytes were read, header included: as it would be on a wire, or
 * else as up to BIG_TCP_MAX_PIECES GSO frames. Returns how many: none, counted in the intake, if it is
 * neither. */
unsigned kernel_frames_collect(struct intake *intake, unsigned slot, size_t size, struct stripped_tag tag,
                               struct rte_mbuf **frames);

/* For a frame of at most FRAME_MAX_SEGMENTS + 1 segments. */
void kernel_frames_describe(const struct rte_mbuf *frame, struct kernel_frame *io);

/* As in `struct device_ops`. */
bool kernel_frames_takes_gso_frame(const struct device *device, const struct rte_mbuf *frame,
                                   const struct gso_frame_layout *layout);

/* Fills in what packet sockets and taps have in common. */
void kernel_frames_init_device(struct device *device, const struct device_ops *ops, int link_index);
