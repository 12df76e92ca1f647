#include "pipeline/frame.h"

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

struct rte_mbuf *frame_copy(struct rte_mempool *pool, const struct rte_mbuf *frame)
{
    struct rte_mbuf *copy = rte_pktmbuf_alloc(pool);

    if (!copy)
        return NULL;
    /* Headers that pushes have moved into the headroom must stay in the first segment. */
    copy->data_off = MIN(copy->data_off, copy->buf_len - MIN(frame->data_len, copy->buf_len));
    copy->ol_flags = frame->ol_flags & ~(RTE_MBUF_F_EXTERNAL | RTE_MBUF_F_INDIRECT);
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
