#include "ports/drivers/kernel_frames.h"

#include <sys/mman.h>

#include "lib/memory.h"
#include "pipeline/gso_frame.h"
#include "ports/drivers/virtio_header.h"

/* Relaxed, so that they cost what plain accesses do. */
static unsigned count_missing(const struct posted_frame *slot)
{
    return atomic_load_explicit(&slot->n_missing, memory_order_relaxed);
}

static void set_missing(struct posted_frame *slot, unsigned count)
{
    atomic_store_explicit(&slot->n_missing, count, memory_order_relaxed);
}

struct posted_frames *kernel_frames_create(void)
{
    struct posted_frames *posted = memory_aligned(sizeof *posted);

    for (struct posted_frame *slot = posted->slots; slot < posted->slots + KERNEL_BATCH; slot++) {
        slot->io.parts[0] = (struct iovec){&slot->io.header, sizeof slot->io.header};
        slot->whole = memory_reserve(BIG_TCP_MAX_SIZE);
        slot->io.parts[1 + FRAME_MAX_SEGMENTS] =
            (struct iovec){slot->whole + FRAME_MAX_SIZE, BIG_TCP_MAX_SIZE - FRAME_MAX_SIZE};
        slot->io.n_parts = 1 + FRAME_MAX_SEGMENTS + 1;
        slot->n_missing = FRAME_MAX_SEGMENTS;
    }
    return posted;
}

void kernel_frames_destroy(struct posted_frames *posted)
{
    for (struct posted_frame *slot = posted->slots; slot < posted->slots + KERNEL_BATCH; slot++) {
        rte_pktmbuf_free_bulk(slot->segments + slot->n_missing, FRAME_MAX_SEGMENTS - slot->n_missing);
        munmap(slot->whole, BIG_TCP_MAX_SIZE);
    }
    free(posted);
}

unsigned kernel_frames_count_posted(const struct posted_frames *posted)
{
    unsigned count = 0;

    for (const struct posted_frame *slot = posted->slots; slot < posted->slots + KERNEL_BATCH; slot++)
        count += FRAME_MAX_SEGMENTS - count_missing(slot);
    return count;
}

unsigned kernel_frames_post(struct intake *intake)
{
    for (unsigned ready = 0; ready < KERNEL_BATCH; ready++) {
        struct posted_frame *slot = &intake->posted->slots[ready];
        unsigned n_missing = count_missing(slot);

        if (n_missing == 0)
            continue;
        if (rte_pktmbuf_alloc_bulk(intake->pool, slot->segments, n_missing) != 0)
            return ready;
        for (unsigned i = 0; i < n_missing; i++)
            slot->io.parts[1 + i] =
                (struct iovec){rte_pktmbuf_mtod(slot->segments[i], void *), FRAME_SEGMENT_SIZE};
        set_missing(slot, 0);
    }
    return KERNEL_BATCH;
}

static struct rte_mbuf *take_chain(struct posted_frame *slot, size_t size)
{
    struct rte_mbuf *frame = slot->segments[0];
    unsigned n_taken = MAX(1, howmany(size, FRAME_SEGMENT_SIZE));

    set_missing(slot, n_taken);
    frame->pkt_len = size;
    frame->nb_segs = n_taken;
    for (unsigned i = 0; i < n_taken; i++, size -= FRAME_SEGMENT_SIZE) {
        slot->segments[i]->data_len = MIN(size, FRAME_SEGMENT_SIZE);
        slot->segments[i]->next = i + 1 < n_taken ? slot->segments[i + 1] : NULL;
    }
    return frame;
}

/* Returns how many bytes it has inserted. */
static unsigned restore_tag(struct rte_mbuf *frame, struct stripped_tag tag)
{
    uint8_t *gap = tag.type && frame->data_len >= ETH_TYPE_OFFSET
                       ? frame_insert(frame, ETH_TYPE_OFFSET, VLAN_TAG_SIZE)
                       : NULL;

    if (!gap)
        return 0;
    store_be16(gap, tag.type);
    store_be16(gap + ETH_TYPE_SIZE, tag.tci);
    return VLAN_TAG_SIZE;
}

static bool is_big_tcp(const struct virtio_net_hdr *header, size_t size)
{
    const unsigned type = header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;

    return size > ETH_HLEN + UINT16_MAX && size <= BIG_TCP_MAX_SIZE &&
           (type == VIRTIO_NET_HDR_GSO_TCPV4 || type == VIRTIO_NET_HDR_GSO_TCPV6);
}

/* The slot keeps its mbufs. */
static unsigned collect_big_tcp(struct intake *intake, const struct posted_frame *slot, size_t size,
                                struct stripped_tag tag, struct rte_mbuf **frames)
{
    const struct virtio_net_hdr *header = &slot->io.header;
    const unsigned transport = header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM ? header->csum_start : 0;
    bool lacks_mbufs = false;
    unsigned n;

    for (size_t i = 0; i < FRAME_MAX_SEGMENTS; i++)
        memcpy(slot->whole + i * FRAME_SEGMENT_SIZE, slot->io.parts[1 + i].iov_base, FRAME_SEGMENT_SIZE);
    n = big_tcp_cut((struct big_tcp){slot->whole, size, transport, header->gso_size}, intake->pool, frames,
                    &lacks_mbufs);
    for (unsigned i = 0; i < n; i++)
        restore_tag(frames[i], tag);
    intake->n_without_buffer += lacks_mbufs;
    intake->n_unreadable += n == 0 && !lacks_mbufs;
    return n;
}

unsigned kernel_frames_collect(struct intake *intake, unsigned slot, size_t size, struct stripped_tag tag,
                               struct rte_mbuf **frames)
{
    struct posted_frame *posted = &intake->posted->slots[slot];
    const size_t frame_size = size - sizeof posted->io.header; /* huge if there is no whole header */

    if (UNLIKELY(is_big_tcp(&posted->io.header, frame_size)))
        return collect_big_tcp(intake, posted, frame_size, tag, frames);
    if (frame_size <= FRAME_MAX_SIZE) {
        frames[0] = take_chain(posted, frame_size);
        if (virtio_header_apply(&posted->io.header, frames[0], restore_tag(frames[0], tag),
                                partial_checksum_finish))
            return 1;
        rte_pktmbuf_free(frames[0]);
    }
    intake->n_unreadable++;
    return 0;
}

void kernel_frames_describe(const struct rte_mbuf *frame, struct kernel_frame *io)
{
    io->header = virtio_header_for(frame);
    io->parts[0] = (struct iovec){&io->header, sizeof io->header};
    for (io->n_parts = 1; frame; frame = frame->next)
        io->parts[io->n_parts++] = (struct iovec){rte_pktmbuf_mtod(frame, void *), frame->data_len};
}

/* A program that reads the other end with a raw socket would see a lone frame's checksum unfinished. */
bool kernel_frames_takes_gso_frame(const struct device *device, const struct rte_mbuf *frame,
                                   const struct gso_frame_layout *layout)
{
    return !gso_frame_is_single(frame, layout) && frame->nb_segs <= device->max_segments;
}

void kernel_frames_init_device(struct device *device, const struct device_ops *ops, int link_index)
{
    *device = (struct device){
        .ops = ops,
        .n_receive_queues = 1,
        .max_frame_size = FRAME_MAX_SIZE, /* the kernel knows the MTU, and refuses for itself */
        .max_segments = FRAME_MAX_SEGMENTS + 1,
        .offloads = DEVICE_CHECKSUM | DEVICE_TSO,
        .numa_node = ANY_NUMA_NODE,
        .link_index = link_index,
    };
}
