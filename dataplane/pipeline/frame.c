#include "pipeline/frame.h"

#include <stdlib.h>

#include <knit/util.h>

bool frame_append(struct rte_mbuf *frame, const void *bytes, size_t size)
{
    struct rte_mbuf *last = rte_pktmbuf_lastseg(frame);
    const uint8_t *next = bytes;

    for (;;) {
        size_t part = MIN(size, rte_pktmbuf_tailroom(last));

        memcpy(rte_pktmbuf_mtod_offset(last, uint8_t *, last->data_len), next, part);
        last->data_len += part;
        frame->pkt_len += part;
        next += part;
        size -= part;
        if (size == 0)
            return true;
        last->next = rte_pktmbuf_alloc(frame->pool);
        if (!last->next)
            return false;
        last = last->next;
        frame->nb_segs++;
    }
}

struct rte_mbuf *frame_create(struct rte_mempool *pool, const void *bytes, size_t size)
{
    struct rte_mbuf *frame = rte_pktmbuf_alloc(pool);

    if (!frame || frame_append(frame, bytes, size))
        return frame;
    rte_pktmbuf_free(frame);
    return NULL;
}

void frame_read(const struct rte_mbuf *frame, unsigned offset, unsigned size, void *into)
{
    const void *bytes = rte_pktmbuf_read(frame, offset, size, into);

    if (bytes && bytes != into)
        memcpy(into, bytes, size);
}

void frame_write(struct rte_mbuf *frame, unsigned offset, unsigned size, const void *bytes)
{
    for (const uint8_t *next = bytes; size > 0; frame = frame->next) {
        unsigned skipped = MIN(offset, frame->data_len);
        unsigned part = MIN(size, frame->data_len - skipped);

        memcpy(rte_pktmbuf_mtod_offset(frame, uint8_t *, skipped), next, part);
        offset -= skipped;
        next += part;
        size -= part;
    }
}

void frame_truncate(struct rte_mbuf *frame, unsigned size)
{
    struct rte_mbuf *last = frame;

    frame->pkt_len = size;
    for (frame->nb_segs = 1; size > last->data_len; frame->nb_segs++) {
        size -= last->data_len;
        last = last->next;
    }
    last->data_len = size;
    rte_pktmbuf_free(last->next);
    last->next = NULL;
}

struct joined_buffer {
    struct rte_mbuf_ext_shared_info shared;
    uint16_t size;
    _Alignas(uint64_t) uint8_t bytes[];
};

void frame_free_joined_buffer(void *buffer, void *block)
{
    free(block);
}

static struct joined_buffer *create_joined_buffer(unsigned size)
{
    struct joined_buffer *buffer = malloc(sizeof *buffer + size);

    if (buffer)
        *buffer = (struct joined_buffer){{frame_free_joined_buffer, buffer, .refcnt = 1}, size};
    return buffer;
}

static void attach(struct rte_mbuf *frame, struct joined_buffer *buffer, unsigned headroom)
{
    rte_pktmbuf_attach_extbuf(frame, buffer->bytes, RTE_BAD_IOVA, buffer->size, &buffer->shared);
    frame->data_off = headroom;
}

/* Takes `size` bytes from the segments that follow the first. */
static void discard_after_first(struct rte_mbuf *frame, unsigned size)
{
    struct rte_mbuf *next;

    while ((next = frame->next) && next->data_len <= size) {
        size -= next->data_len;
        frame->next = next->next;
        frame->nb_segs--;
        rte_pktmbuf_free_seg(next);
    }
    if (next) {
        next->data_off += size;
        next->data_len -= size;
    }
}

bool frame_join(struct rte_mbuf *frame)
{
    const unsigned size = MIN(frame->pkt_len, FRAME_MAX_JOINED);
    const uint64_t flags = frame->ol_flags & ~(RTE_MBUF_F_EXTERNAL | RTE_MBUF_F_INDIRECT);
    struct joined_buffer *buffer;

    if (size < frame->data_len || !(buffer = create_joined_buffer(RTE_PKTMBUF_HEADROOM + size)))
        return false;
    frame_read(frame, 0, size, buffer->bytes + RTE_PKTMBUF_HEADROOM);
    discard_after_first(frame, size - frame->data_len);
    if (!RTE_MBUF_DIRECT(frame))
        rte_pktmbuf_detach(frame); /* from a driver's own buffer */
    frame->ol_flags = flags;
    attach(frame, buffer, RTE_PKTMBUF_HEADROOM);
    frame->data_len = size;
    return true;
}

/* Into an empty mbuf, which it frees if the pool runs out. */
static ALWAYS_INLINE struct rte_mbuf *fill_copy(struct rte_mbuf *copy, const struct rte_mbuf *frame)
{
    copy->ol_flags |= frame->ol_flags & ~(RTE_MBUF_F_EXTERNAL | RTE_MBUF_F_INDIRECT);
    copy->tx_offload = frame->tx_offload;
    copy->hash = frame->hash;
    for (; frame; frame = frame->next) {
        if (!frame_append(copy, rte_pktmbuf_mtod(frame, const void *), frame->data_len)) {
            rte_pktmbuf_free(copy);
            return NULL;
        }
    }
    return copy;
}

struct rte_mbuf *frame_copy_unjoined(struct rte_mempool *pool, const struct rte_mbuf *frame)
{
    struct rte_mbuf *copy = rte_pktmbuf_alloc(pool);

    if (!copy)
        return NULL;
    /* Headers that pushes have moved into the headroom must stay in the first segment. */
    copy->data_off = MIN(copy->data_off, copy->buf_len - MIN(frame->data_len, copy->buf_len));
    return fill_copy(copy, frame);
}

static __attribute__((cold, noinline)) struct rte_mbuf *copy_joined(struct rte_mempool *pool,
                                                                    const struct rte_mbuf *frame)
{
    struct rte_mbuf *copy = rte_pktmbuf_alloc(pool);
    struct joined_buffer *buffer = copy ? create_joined_buffer(frame->buf_len) : NULL;

    if (!buffer) {
        rte_pktmbuf_free(copy);
        return NULL;
    }
    attach(copy, buffer, frame->data_off);
    return fill_copy(copy, frame);
}

struct rte_mbuf *frame_copy(struct rte_mempool *pool, const struct rte_mbuf *frame)
{
    return UNLIKELY(frame_is_joined(frame)) ? copy_joined(pool, frame) : frame_copy_unjoined(pool, frame);
}
