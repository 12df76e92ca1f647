/* Building frames as chains of mbufs. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>

#define FRAME_SEGMENT_SIZE RTE_MBUF_DEFAULT_DATAROOM

/* Enough for the largest IP packet and its link headers. */
#define FRAME_MAX_SEGMENTS 33
#define FRAME_MAX_SIZE ((size_t)FRAME_MAX_SEGMENTS * FRAME_SEGMENT_SIZE)

/* Says that `hash.fdir.hi` holds the queue that an action has chosen. */
#define FRAME_QUEUE_FLAG (RTE_MBUF_F_LAST_FREE >> 1)

static inline void frame_set_queue(struct rte_mbuf *frame, uint32_t id)
{
    frame->ol_flags |= FRAME_QUEUE_FLAG;
    frame->hash.fdir.hi = id;
}

static inline uint32_t frame_queue(const struct rte_mbuf *frame)
{
    return frame->ol_flags & FRAME_QUEUE_FLAG ? frame->hash.fdir.hi : 0;
}

/* False if the pool runs out, with some of the bytes appended. */
bool frame_append(struct rte_mbuf *frame, const void *bytes, size_t size);

/* Both return NULL if the pool runs out. */
struct rte_mbuf *frame_create(struct rte_mempool *pool, const void *bytes, size_t size);
struct rte_mbuf *frame_copy(struct rte_mempool *pool, const struct rte_mbuf *frame);

/* A joined frame has all its bytes, up to FRAME_MAX_JOINED, in a first segment on the heap. That is for
 * headers which an ordinary segment cannot hold. A NIC cannot read such a segment, and it has no tailroom.
 * Copies are joined too. */
#define FRAME_MAX_JOINED (UINT16_MAX - 1 - RTE_PKTMBUF_HEADROOM)

/* False, with the frame as it was, if memory is short. */
bool frame_join(struct rte_mbuf *frame);

/* A copy in ordinary segments. NULL if the pool runs out. */
struct rte_mbuf *frame_copy_unjoined(struct rte_mempool *pool, const struct rte_mbuf *frame);

void frame_free_joined_buffer(void *buffer, void *block);

static inline bool frame_is_joined(const struct rte_mbuf *frame)
{
    return RTE_MBUF_HAS_EXTBUF(frame) && frame->shinfo->free_cb == frame_free_joined_buffer;
}

/* Both copy `size` bytes, all of which the frame must have, from `offset` on. */
void frame_read(const struct rte_mbuf *frame, unsigned offset, unsigned size, void *into);
void frame_write(struct rte_mbuf *frame, unsigned offset, unsigned size, const void *bytes);

/* Keeps the first `size` bytes, which the frame must have. */
void frame_truncate(struct rte_mbuf *frame, unsigned size);

/* Opens a gap after the first `offset` bytes and returns it, or NULL if the headroom is used up. */
static inline uint8_t *frame_insert(struct rte_mbuf *frame, unsigned offset, unsigned size)
{
    uint8_t *start = (uint8_t *)rte_pktmbuf_prepend(frame, (uint16_t)size);

    if (!start)
        return NULL;
    memmove(start, start + size, offset);
    return start + offset;
}
