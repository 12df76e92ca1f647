#include "ports/drivers/virtio_header.h"

#include <rte_tcp.h>

#include "pipeline/gso_frame.h"
#include "pipeline/packet.h"

#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5 /* since Linux 6.2 */
#endif

bool virtio_header_apply(const struct virtio_net_hdr *header, struct rte_mbuf *frame, unsigned inserted,
                         typeof(partial_checksum_finish) *settle_checksum)
{
    bool owes_checksum = header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
    unsigned start = owes_checksum ? header->csum_start + inserted : 0;

    switch (header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN) {
    case VIRTIO_NET_HDR_GSO_NONE:
        return !owes_checksum || settle_checksum(frame, start, header->csum_offset, frame->pkt_len - start);
    case VIRTIO_NET_HDR_GSO_TCPV4:
    case VIRTIO_NET_HDR_GSO_TCPV6:
        return gso_frame_mark(frame, false, start, header->gso_size);
    case VIRTIO_NET_HDR_GSO_UDP_L4:
        return gso_frame_mark(frame, true, start, header->gso_size);
    default:
        return false;
    }
}

struct virtio_net_hdr virtio_header_for(const struct rte_mbuf *frame)
{
    const uint8_t *data = rte_pktmbuf_mtod(frame, const uint8_t *);
    struct gso_frame_layout layout;
    uint8_t type = VIRTIO_NET_HDR_GSO_UDP_L4;

    if (!gso_frame_is(frame) || !gso_frame_get_layout(frame, &layout))
        return (struct virtio_net_hdr){0};
    if (gso_frame_is_single(frame, &layout)) {
        type = VIRTIO_NET_HDR_GSO_NONE;
        layout.payload = layout.segment_size = 0;
    } else if (!layout.is_udp) {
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
