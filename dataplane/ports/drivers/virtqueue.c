#include "ports/drivers/virtqueue.h"

#include <rte_vhost.h>
#include <sys/eventfd.h>

#include "pipeline/frame.h"
#include "ports/drivers/virtio_header.h"

#define MAX_PIECES 256 /* of guest memory, for one frame */
#define LOOKAHEAD 2    /* frames whose whole buffers are on their way into the cache */

/* A burst ends once it stands for this many frames on a wire, so that one guest's TSO leaves time for other
 * ports. */
#define SEGMENTS_PER_BURST 512
#define MIN_SEGMENT_SIZE 48 /* as in Linux's TCP */

#define READ_ONCE(place) (*(const volatile typeof(place) *)&(place))

struct piece {
    uint8_t *mapped;
    uint64_t address;
    uint32_t size;
};

/* The guest memory behind one or more descriptor chains, and a position in it. */
struct pieces {
    struct piece items[MAX_PIECES];
    unsigned count;
    unsigned n_steps; /* descriptors read */
    uint64_t size;
    struct piece *next;
};

/* The next available buffers. `mapped` is NULL for one that is not a single run of memory. */
struct preview {
    uint16_t heads[BURST];
    uint32_t sizes[BURST];
    uint8_t *mapped[BURST];
    unsigned count;
};

/* NULL outside the guest's memory. Shortens `size` to what lies in one region. */
static ALWAYS_INLINE uint8_t *translate(const struct guest *guest, uint64_t address, uint32_t *size)
{
    for (const struct guest_region *region = guest->regions; region < guest->regions + guest->n_regions;
         region++) {
        const uint64_t offset = address - region->start;

        if (offset < region->size) {
            *size = MIN(*size, region->size - offset);
            return region->mapped + offset;
        }
    }
    return NULL;
}

static ALWAYS_INLINE struct vring_desc read_descriptor(const void *table, unsigned index)
{
    struct vring_desc copy;

    memcpy(&copy, (const uint8_t *)table + index * sizeof copy, sizeof copy);
    rte_compiler_barrier();
    return copy;
}

static bool add_buffer(struct pieces *pieces, const struct guest *guest, uint64_t address, uint32_t size)
{
    while (size > 0) {
        struct piece piece = {.address = address, .size = size};

        if (pieces->count == MAX_PIECES || !(piece.mapped = translate(guest, address, &piece.size)))
            return false;
        pieces->items[pieces->count++] = piece;
        pieces->size += piece.size;
        address += piece.size;
        size -= piece.size;
    }
    return true;
}

static bool add_chain(struct pieces *pieces, const struct virtqueue *queue, unsigned index)
{
    const void *table = queue->descriptors;
    unsigned table_size = queue->size;

    while (index < table_size && pieces->n_steps++ < MAX_PIECES) {
        const struct vring_desc descriptor = read_descriptor(table, index);
        uint32_t size = descriptor.len;

        if (descriptor.flags & VRING_DESC_F_INDIRECT) {
            table = translate(queue->guest, descriptor.addr, &size);
            table_size = table ? size / sizeof descriptor : 0;
            index = 0;
            continue;
        }
        if (!add_buffer(pieces, queue->guest, descriptor.addr, size))
            return false;
        if (!(descriptor.flags & VRING_DESC_F_NEXT))
            return true;
        index = descriptor.next;
    }
    return false;
}

static void start_pieces(struct pieces *pieces)
{
    pieces->count = pieces->n_steps = pieces->size = 0;
    pieces->next = pieces->items;
}

/* The next run of at most `most` bytes, of which some must be left. */
static struct piece next_run(struct pieces *pieces, size_t most)
{
    struct piece *piece = pieces->next;
    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): the pieces add up to `size` */
    const struct piece run = {piece->mapped, piece->address, MIN(piece->size, most)};

    *piece = (struct piece){run.mapped + run.size, run.address + run.size, piece->size - run.size};
    pieces->next += piece->size == 0;
    return run;
}

static void read_pieces(struct pieces *pieces, void *into, size_t size)
{
    for (struct piece run; size > 0; size -= run.size, into = (uint8_t *)into + run.size) {
        run = next_run(pieces, size);
        memcpy(into, run.mapped, run.size);
    }
}

static void write_pieces(struct pieces *pieces, const struct guest *guest, const void *bytes, size_t size)
{
    for (struct piece run; size > 0; size -= run.size, bytes = (const uint8_t *)bytes + run.size) {
        run = next_run(pieces, size);
        memcpy(run.mapped, bytes, run.size);
        if (guest->logging_vid >= 0)
            rte_vhost_log_write(guest->logging_vid, run.address, run.size);
    }
}

static uint16_t count_available(const struct virtqueue *queue)
{
    return __atomic_load_n(&queue->available->idx, __ATOMIC_ACQUIRE) - queue->next;
}

static uint16_t head_at(const struct virtqueue *queue, unsigned ahead)
{
    return READ_ONCE(queue->available->ring[(queue->next + ahead) & (queue->size - 1)]);
}

static ALWAYS_INLINE void fetch(const uint8_t *line, bool for_writing)
{
#ifdef __x86_64__
    /* Compilers emit this only if told of a CPU newer than DPDK's baseline. Older ones ignore it. */
    if (for_writing) {
        __asm__ volatile("prefetchw %0" : : "m"(*line));
        return;
    }
#endif
    __builtin_prefetch(line);
}

/* Most of a frame's cost is waiting for cache lines that the guest's CPU last had. Here the waits overlap. */
static ALWAYS_INLINE void look_ahead(struct preview *preview, const struct virtqueue *queue, unsigned n,
                                     bool for_writing)
{
    const struct guest *guest = queue->guest;

    preview->count = n;
    for (unsigned i = 0; i < n; i++) {
        preview->heads[i] = head_at(queue, i);
        __builtin_prefetch(&queue->descriptors[preview->heads[i] & (queue->size - 1)]);
    }
    for (unsigned i = 0; i < n; i += CACHE_LINE / sizeof(struct vring_used_elem))
        fetch((const uint8_t *)&queue->used->ring[(queue->next + i) & (queue->size - 1)], true);
    for (unsigned i = 0; i < n; i++) {
        const struct vring_desc descriptor =
            read_descriptor(queue->descriptors, preview->heads[i] & (queue->size - 1));
        uint32_t size = descriptor.len;
        uint8_t *mapped = translate(guest, descriptor.addr, &size);
        const bool is_plain = mapped && size == descriptor.len && size > guest->header_size &&
                              preview->heads[i] < queue->size &&
                              !(descriptor.flags & (VRING_DESC_F_NEXT | VRING_DESC_F_INDIRECT));

        preview->mapped[i] = is_plain ? mapped : NULL;
        preview->sizes[i] = size;
        if (is_plain) {
            fetch(mapped + guest->header_size, for_writing);
            if (for_writing || guest->sends_offloads)
                fetch(mapped, false);
        }
    }
}

static ALWAYS_INLINE void fetch_rest(const struct preview *preview, unsigned index, unsigned size,
                                     bool for_writing)
{
    if (index >= preview->count || !preview->mapped[index])
        return;
    for (unsigned at = CACHE_LINE, end = MIN(size, preview->sizes[index]); at < end; at += CACHE_LINE)
        fetch(preview->mapped[index] + at, for_writing);
}

static ALWAYS_INLINE void mark_used(const struct virtqueue *queue, unsigned ahead, uint16_t head,
                                    uint32_t size)
{
    queue->used->ring[(queue->next + ahead) & (queue->size - 1)] = (struct vring_used_elem){head, size};
}

static bool wants_interrupt(const struct virtqueue *queue, uint16_t old)
{
    if (queue->guest->has_event_indexes)
        return vring_need_event(READ_ONCE(queue->available->ring[queue->size]), queue->next, old);
    return !(READ_ONCE(queue->available->flags) & VRING_AVAIL_F_NO_INTERRUPT);
}

static void hand_back(struct virtqueue *queue, unsigned n)
{
    const uint16_t old = queue->next;

    queue->next += n;
    __atomic_store_n(&queue->used->idx, queue->next, __ATOMIC_RELEASE);
    if (UNLIKELY(queue->guest->logging_vid >= 0))
        rte_vhost_log_used_vring(queue->guest->logging_vid, queue->number, 0,
                                 sizeof *queue->used + queue->size * sizeof queue->used->ring[0]);
    /* The guest asks for an interrupt and then looks at the index, so this must do the two the other way
     * round. */
    rte_smp_mb();
    if (queue->interrupt >= 0 && wants_interrupt(queue, old))
        eventfd_write(queue->interrupt, 1);
}

/* False, and counted, if the frame is lost. */
static __attribute__((noinline)) bool take_chain(const struct virtqueue *queue, uint16_t head,
                                                 struct virtio_net_hdr *header, struct rte_mbuf *frame,
                                                 struct intake *intake)
{
    const unsigned header_size = queue->guest->header_size;
    struct virtio_net_hdr_mrg_rxbuf whole;
    struct pieces pieces;

    start_pieces(&pieces);
    if (!add_chain(&pieces, queue, head) || pieces.size <= header_size ||
        pieces.size > header_size + FRAME_MAX_SIZE) {
        intake->n_unreadable++;
        return false;
    }
    read_pieces(&pieces, &whole, header_size);
    *header = whole.hdr;
    while (frame->pkt_len < pieces.size - header_size) {
        const struct piece run = next_run(&pieces, SIZE_MAX);

        if (!frame_append(frame, run.mapped, run.size)) {
            intake->n_without_buffer++;
            return false;
        }
    }
    return true;
}

/* Returns how many frames on a wire it stands for: 0, and counted, if it makes no sense. */
static __attribute__((noinline)) unsigned apply_header(const struct virtio_net_hdr *header,
                                                       struct rte_mbuf *frame, struct intake *intake)
{
    if ((header->gso_type == VIRTIO_NET_HDR_GSO_NONE || header->gso_size >= MIN_SEGMENT_SIZE) &&
        virtio_header_apply(header, frame, 0, partial_checksum_defer))
        return gso_frame_size_on_wire(frame).packets;
    intake->n_unreadable++;
    return 0;
}

/* Likewise. */
static ALWAYS_INLINE unsigned take_frame(const struct virtqueue *queue, const struct preview *preview,
                                         unsigned index, struct rte_mbuf *frame, struct intake *intake)
{
    const struct guest *guest = queue->guest;
    const uint8_t *mapped = preview->mapped[index];
    const uint32_t size = preview->sizes[index] - guest->header_size;
    struct virtio_net_hdr header = {0};

    if (LIKELY(mapped && size <= FRAME_SEGMENT_SIZE)) {
        if (guest->sends_offloads)
            memcpy(&header, mapped, sizeof header);
        frame->pkt_len = frame->data_len = size;
        memcpy(rte_pktmbuf_mtod(frame, void *), mapped + guest->header_size, size);
        rte_compiler_barrier();
    } else if (!take_chain(queue, preview->heads[index], &header, frame, intake)) {
        return 0;
    }
    return guest->sends_offloads && (header.flags || header.gso_type) ? apply_header(&header, frame, intake)
                                                                      : 1;
}

unsigned virtqueue_take(struct virtqueue *queue, struct intake *intake, struct rte_mbuf **frames)
{
    const uint16_t n_available = count_available(queue);
    const unsigned n = MIN(BURST, n_available);
    struct rte_mbuf *fresh[BURST];
    struct preview preview;
    unsigned n_segments = 0;
    unsigned n_taken = 0;
    unsigned n_good = 0;

    if (n == 0 || rte_pktmbuf_alloc_bulk(intake->pool, fresh, n) != 0)
        return 0;
    look_ahead(&preview, queue, n, false);
    for (; n_taken < n && n_segments < SEGMENTS_PER_BURST; n_taken++) {
        struct rte_mbuf *frame = fresh[n_taken];
        unsigned n_on_wire;

        fetch_rest(&preview, n_taken + LOOKAHEAD, FRAME_SEGMENT_SIZE, false);
        n_on_wire = take_frame(queue, &preview, n_taken, frame, intake);
        n_segments += MAX(n_on_wire, frame->nb_segs);
        mark_used(queue, n_taken, preview.heads[n_taken], 0);
        if (LIKELY(n_on_wire > 0))
            frames[n_good++] = frame;
        else
            rte_pktmbuf_free(frame);
    }
    hand_back(queue, n_taken);
    if (UNLIKELY(n_taken < n))
        rte_pktmbuf_free_bulk(fresh + n_taken, n - n_taken);
    return n_good;
}

/* Into the buffers from `first` on. Returns how many it has used: 0 if they are too few, or make no sense. */
static __attribute__((noinline)) unsigned fill_chains(const struct virtqueue *queue, unsigned first,
                                                      unsigned n_available, const struct rte_mbuf *frame)
{
    const struct guest *guest = queue->guest;
    const unsigned end = guest->merges_buffers ? n_available : MIN(n_available, first + 1);
    const uint64_t needed = guest->header_size + frame->pkt_len;
    struct virtio_net_hdr_mrg_rxbuf header = {virtio_header_for(frame)};
    struct pieces pieces;

    for (start_pieces(&pieces); pieces.size < needed; header.num_buffers++) {
        const unsigned ahead = first + header.num_buffers;
        const uint16_t head = head_at(queue, ahead);
        const uint64_t before = pieces.size;

        if (ahead >= end || !add_chain(&pieces, queue, head))
            return 0;
        mark_used(queue, ahead, head, MIN(pieces.size, needed) - before);
    }
    write_pieces(&pieces, guest, &header, guest->header_size);
    for (; frame; frame = frame->next)
        write_pieces(&pieces, guest, rte_pktmbuf_mtod(frame, const void *), frame->data_len);
    return header.num_buffers;
}

/* False if it takes more than one plain copy. */
static ALWAYS_INLINE bool fill_plainly(const struct virtqueue *queue, const struct preview *preview,
                                       unsigned index, const struct rte_mbuf *frame)
{
    static const struct virtio_net_hdr_mrg_rxbuf header = {.num_buffers = 1};
    const unsigned header_size = queue->guest->header_size;
    uint8_t *mapped = index < preview->count ? preview->mapped[index] : NULL;

    if (!mapped || header_size != sizeof header || frame->nb_segs > 1 || gso_frame_is(frame) ||
        sizeof header + frame->pkt_len > preview->sizes[index])
        return false;
    /* Often it is there from the buffer's last use, in a cache line that can then stay shared. */
    if (memcmp(mapped, &header, sizeof header) != 0)
        memcpy(mapped, &header, sizeof header);
    memcpy(mapped + sizeof header, rte_pktmbuf_mtod(frame, const void *), frame->pkt_len);
    mark_used(queue, index, preview->heads[index], sizeof header + frame->pkt_len);
    return true;
}

void virtqueue_fill(struct virtqueue *queue, struct rte_mbuf *const *frames, unsigned n,
                    struct transmit_loss *loss)
{
    const uint16_t n_offered = count_available(queue);
    const unsigned n_available = MIN(n_offered, queue->size);
    struct preview preview;
    unsigned n_used = 0;

    look_ahead(&preview, queue, queue->guest->logging_vid < 0 ? MIN(n, n_available) : 0, true);
    for (unsigned i = 0; i < n; i++) {
        unsigned n_buffers = 1;

        if (i + LOOKAHEAD < n)
            fetch_rest(&preview, n_used + LOOKAHEAD,
                       frames[i + LOOKAHEAD]->pkt_len + queue->guest->header_size, true);
        if (UNLIKELY(!fill_plainly(queue, &preview, n_used, frames[i])))
            n_buffers = n_used < n_available ? fill_chains(queue, n_used, n_available, frames[i]) : 0;
        if (UNLIKELY(n_buffers == 0))
            device_lose(loss, frames[i]);
        n_used += n_buffers;
    }
    if (n_used > 0)
        hand_back(queue, n_used);
}
