/* A GSO frame is many TCP segments or UDP datagrams behind one set of headers, as Linux's offloads
 * hand them over. It crosses the pipeline whole, and is cut up only for a receiver that cannot take it.
 * Its transport checksum field holds just the pseudo-header's sum. A guest's frame that owes only its
 * checksum travels as a GSO frame of a single segment. rte_gso is of no use here: it knows neither IPv6 nor
 * MPLS, and computes no checksums. */
#pragma once

#include <rte_mbuf.h>
#include <stdbool.h>

#include "tables/counter.h"

struct packet;

#define GSO_FRAME_FLAG RTE_MBUF_F_LAST_FREE

/* Offsets from the start of the frame. */
struct gso_frame_layout {
    unsigned outer_network; /* the same as `network` unless there is a tunnel */
    unsigned outer_transport;
    unsigned network;
    unsigned transport;
    unsigned payload;
    unsigned segment_size;
    bool is_udp;
};

static inline bool gso_frame_is(const struct rte_mbuf *frame)
{
    return frame->ol_flags & GSO_FRAME_FLAG;
}

/* Makes a GSO frame of a frame whose TCP or UDP header starts at `transport`. Where the sender gave no
 * such offset, pass 0. False if the headers make no sense. */
bool gso_frame_mark(struct rte_mbuf *frame, bool is_udp, unsigned transport, unsigned segment_size);

/* Makes a single segment of a TCP or UDP frame whose checksum is unfinished. The packet is parsed, and its IP
 * packet ends with the frame. */
void gso_frame_mark_single(const struct packet *packet);

/* False if actions have eaten into its headers. */
bool gso_frame_get_layout(const struct rte_mbuf *frame, struct gso_frame_layout *layout);

static inline bool gso_frame_is_single(const struct rte_mbuf *frame, const struct gso_frame_layout *layout)
{
    return frame->pkt_len - layout->payload <= layout->segment_size;
}

/* Makes an ordinary frame of a single segment, in place. False, with nothing done, if it has to be split. */
bool gso_frame_finish(struct rte_mbuf *frame);

/* For any frame: the ordinary frames that it stands for. */
static inline struct total gso_frame_size_on_wire(const struct rte_mbuf *frame)
{
    struct gso_frame_layout layout;
    unsigned n;

    if (LIKELY(!gso_frame_is(frame)) || !gso_frame_get_layout(frame, &layout))
        return (struct total){1, frame->pkt_len};
    n = MAX(1, howmany(frame->pkt_len - layout.payload, layout.segment_size));
    return (struct total){n, frame->pkt_len + (n - 1) * layout.payload};
}

/* Whether only VLAN tags come before its one IP header, so that a device may be able to take it whole. */
bool gso_frame_is_plain(const struct rte_mbuf *frame, const struct gso_frame_layout *layout);

/* Keeps its first segments: at least one, and fewer than it has. */
void gso_frame_truncate(struct rte_mbuf *frame, unsigned n_segments);

/* Passes each ordinary frame to `take`, which owns it. The GSO frame stays the caller's. False if some
 * could not be made. */
bool gso_frame_split(const struct rte_mbuf *frame, void (*take)(void *context, struct rte_mbuf *segment),
                     void *context);
