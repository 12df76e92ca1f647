#include "ports/drivers/transmit_offload.h"

#include <netinet/in.h>

#include "pipeline/frame.h"
#include "pipeline/packet.h"

#define MAX_LINK_SIZE ((1 << RTE_MBUF_L2_LEN_BITS) - 1)

bool transmit_offload_can_describe(const struct rte_mbuf *frame, const struct gso_frame_layout *layout)
{
    const uint8_t *ip = rte_pktmbuf_mtod_offset(frame, const uint8_t *, layout->network);
    const unsigned protocol = layout->is_udp ? IPPROTO_UDP : IPPROTO_TCP;
    const unsigned length = frame->pkt_len - layout->network;
    const unsigned size = layout->transport - layout->network;

    if (layout->network > MAX_LINK_SIZE || frame_is_joined(frame) ||
        (layout->is_udp && !gso_frame_is_single(frame, layout)))
        return false;
    /* With options or extension headers, the pseudo-header may not be what DPDK takes it for. */
    if (ip_version(ip) == 4)
        return size == IPV4_MIN_SIZE && ip[IPV4_PROTO_OFFSET] == protocol &&
               load_be16(ip + IPV4_LENGTH_OFFSET) == length;
    return size == IPV6_SIZE && ip[IPV6_NEXT_OFFSET] == protocol &&
           load_be16(ip + IPV6_LENGTH_OFFSET) == length - size;
}

void transmit_offload_describe(struct rte_mbuf *frame, bool sums_ipv4)
{
    struct gso_frame_layout layout;
    bool is_ipv4;

    gso_frame_get_layout(frame, &layout);
    is_ipv4 = layout.transport - layout.network == IPV4_MIN_SIZE;
    frame->tx_offload = rte_mbuf_tx_offload(layout.network, layout.transport - layout.network,
                                            layout.payload - layout.transport, 0, 0, 0, 0);
    frame->ol_flags &= RTE_MBUF_F_EXTERNAL | RTE_MBUF_F_INDIRECT;
    frame->ol_flags |= (is_ipv4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6) |
                       (layout.is_udp ? RTE_MBUF_F_TX_UDP_CKSUM : RTE_MBUF_F_TX_TCP_CKSUM);
    if (gso_frame_is_single(frame, &layout))
        return;
    frame->tso_segsz = layout.segment_size;
    frame->ol_flags |= RTE_MBUF_F_TX_TCP_SEG | (is_ipv4 && sums_ipv4 ? RTE_MBUF_F_TX_IP_CKSUM : 0);
}
