#include "ports/drivers/kernel_frames.h"

#include <rte_tcp.h>

#include "lib/memory.h"
#include "pipeline/gso_frame.h"
#include "pipeline/partial_checksum.h"

#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5 /* since Linux 6.2 */
#endif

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
        slot->io.n_parts = 1 + FRAME_MAX_SEGMENTS;
        slot->n_missing = FRAME_MAX_SEGMENTS;
    }
    return posted;
}

void kernel_frames_destroy(struct posted_frames *posted)
{
    for (struct posted_frame *slot = posted->slots; slot < posted->slots + KERNEL_BATCH; slot++)
        rte_pktmbuf_free_bulk(slot->segments + slot->n_missing, FRAME_MAX_SEGMENTS - slot->n_missing);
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

static bool settle_offloads(struct rte_mbuf *frame, const struct virtio_net_hdr *header, unsigned inserted)
{
    bool owes_checksum = header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
    unsigned start = owes_checksum ? header->csum_start + inserted : 0;

    switch (header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN) {
    case VIRTIO_NET_HDR_GSO_NONE:
        return !owes_checksum ||
               partial_checksum_finish(frame, start, header->csum_offset, frame->pkt_len - start);
    case VIRTIO_NET_HDR_GSO_TCPV4:
    case VIRTIO_NET_HDR_GSO_TCPV6:
        return gso_frame_mark(frame, false, start, header->gso_size);
    case VIRTIO_NET_HDR_GSO_UDP_L4:
        return gso_frame_mark(frame, true, start, header->gso_size);
    default:
        return false;
    }
}

struct rte_mbuf *kernel_frames_collect(struct intake *intake, unsigned slot, size_t size,
                                       struct stripped_tag tag)
{
    struct posted_frame *posted = &intake->posted->slots[slot];
    struct rte_mbuf *frame;
    uint8_t *gap = NULL;

    if (size < sizeof posted->io.header || size - sizeof posted->io.header > FRAME_MAX_SIZE) {
        intake->n_unreadable++;
        return NULL;
    }
    frame = take_chain(posted, size - sizeof posted->io.header);
    if (tag.type && frame->data_len >= ETH_TYPE_OFFSET)
        gap = frame_insert(frame, ETH_TYPE_OFFSET, VLAN_TAG_SIZE);
    if (gap) {
        store_be16(gap, tag.type);
        store_be16(gap + ETH_TYPE_SIZE, tag.tci);
    }
    if (settle_offloads(frame, &posted->io.header, gap ? VLAN_TAG_SIZE : 0))
        return frame;
    intake->n_unreadable++;
    rte_pktmbuf_free(frame);
    return NULL;
}

static struct virtio_net_hdr header_for(const struct rte_mbuf *frame)
{
    const uint8_t *data = rte_pktmbuf_mtod(frame, const uint8_t *);
    struct gso_frame_layout layout;
    uint8_t type = VIRTIO_NET_HDR_GSO_UDP_L4;

    if (!gso_frame_is(frame) || !gso_frame_get_layout(frame, &layout))
        return (struct virtio_net_hdr){0};
    if (!layout.is_udp) {
        type = ip_version(data + layout.network) == 4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
        if (data[layout.transport + TCP_FLAGS_OFFSET] & RTE_TCP_CWR_FLAG)
            type |= VIRTIO_NET_HDR_GSO_ECN;
    }
    return (struct virtio_net_hdr){
        .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
        .gso_type = type,
        .hdr_len = layout.payload,
        .gso_size = layout.segment_size,
        .csum_start = layout.transport,
        .csum_offset = layout.is_udp ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET,
    };
}

void kernel_frames_describe(const struct rte_mbuf *frame, struct kernel_frame *io)
{
    io->header = header_for(frame);
    io->parts[0] = (struct iovec){&io->header, sizeof io->header};
    for (io->n_parts = 1; frame; frame = frame->next)
        io->parts[io->n_parts++] = (struct iovec){rte_pktmbuf_mtod(frame, void *), frame->data_len};
}

void kernel_frames_init_device(struct device *device, const struct device_ops *ops, int link_index)
{
    *device = (struct device){
        .ops = ops,
        .n_receive_queues = 1,
        .max_frame_size = FRAME_MAX_SIZE, /* the kernel knows the MTU, and refuses for itself */
        .max_segments = FRAME_MAX_SEGMENTS + 1,
        .takes_gso_frames = true,
        .link_index = link_index,
    };
}
