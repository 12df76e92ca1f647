/* Checksums and TSO, as the flags and lengths in an mbuf ask for them. */
#include <rte_tcp.h>
#include <rte_udp.h>

#include "model_port.h"

static void require(bool condition, const char *what)
{
    if (!condition)
        model_misuse(what);
}

static bool asks(const struct rte_mbuf *frame, uint64_t flag)
{
    return frame->ol_flags & flag;
}

static void check(const struct model_port *port, const struct rte_mbuf *frame)
{
    const struct model_profile *profile = model_profile;
    const uint64_t enabled = port->conf.txmode.offloads;
    const bool is_tso = asks(frame, RTE_MBUF_F_TX_TCP_SEG);
    const unsigned headers = frame->l2_len + frame->l3_len + frame->l4_len;

    require(frame->nb_segs == 1 || enabled & RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
            "a chain that the port was not set up for");
    require(frame->nb_segs <= (is_tso ? profile->told_tso_segments : profile->told_segments) &&
                (!profile->real_segments || frame->nb_segs <= profile->real_segments),
            "a chain that overruns the descriptors");
    for (const struct rte_mbuf *segment = frame; segment; segment = segment->next)
        require(segment->data_len > 0 && RTE_MBUF_DIRECT(segment),
                "an empty segment, or one that a NIC cannot read");
    require((is_tso ? headers + frame->tso_segsz : frame->pkt_len) <=
                port->mtu + RTE_ETHER_HDR_LEN + 2 * RTE_VLAN_HLEN,
            "a frame above the MTU");
    require(!asks(frame, RTE_MBUF_F_TX_L4_MASK) ||
                (enabled & RTE_ETH_TX_OFFLOAD_TCP_CKSUM && headers <= frame->data_len),
            "a checksum that the port was not set up for");
    require(!asks(frame, RTE_MBUF_F_TX_IP_CKSUM) || enabled & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM,
            "an IP checksum that it cannot do");
    require(!is_tso ||
                (enabled & RTE_ETH_TX_OFFLOAD_TCP_TSO && frame->tso_segsz >= RTE_MAX(1, profile->least_mss) &&
                 !(model_quirk(NO_IPV6_TSO) && asks(frame, RTE_MBUF_F_TX_IPV6))),
            "TSO that it cannot do");
}

static void append(struct rte_mbuf *out, const struct rte_mbuf *frame, unsigned offset, unsigned size)
{
    void *into = rte_pktmbuf_append(out, size);

    memmove(into, rte_pktmbuf_read(frame, offset, size, into), size);
}

static void fix_segment(uint8_t *ip, const struct rte_mbuf *frame, unsigned index, unsigned size,
                        bool is_last)
{
    struct rte_tcp_hdr *tcp = (struct rte_tcp_hdr *)(ip + frame->l3_len);
    struct rte_ipv4_hdr *ipv4 = (struct rte_ipv4_hdr *)ip;

    tcp->sent_seq = rte_cpu_to_be_32(rte_be_to_cpu_32(tcp->sent_seq) + index * frame->tso_segsz);
    tcp->tcp_flags &=
        (is_last ? 0xff : ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG)) & (index ? ~RTE_TCP_CWR_FLAG : 0xff);
    if (asks(frame, RTE_MBUF_F_TX_IPV6)) {
        ((struct rte_ipv6_hdr *)ip)->payload_len = rte_cpu_to_be_16(frame->l4_len + size);
        return;
    }
    ipv4->total_length = rte_cpu_to_be_16(frame->l3_len + frame->l4_len + size);
    ipv4->packet_id = rte_cpu_to_be_16(rte_be_to_cpu_16(ipv4->packet_id) + index);
    /* A virtio device does this unasked. */
    if (asks(frame, RTE_MBUF_F_TX_IP_CKSUM) ||
        !(model_profile->transmit_offloads & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM)) {
        ipv4->hdr_checksum = 0;
        ipv4->hdr_checksum = rte_ipv4_cksum(ipv4);
    }
}

static void sum_transport(uint8_t *ip, const struct rte_mbuf *frame, unsigned length)
{
    const bool is_udp = (frame->ol_flags & RTE_MBUF_F_TX_L4_MASK) == RTE_MBUF_F_TX_UDP_CKSUM;
    uint8_t *field =
        ip + frame->l3_len +
        (is_udp ? offsetof(struct rte_udp_hdr, dgram_cksum) : offsetof(struct rte_tcp_hdr, cksum));
    uint16_t sums[2] = {0};

    if (!model_quirk(NEEDS_PREPARE)) {
        sums[0] = asks(frame, RTE_MBUF_F_TX_IPV6) ? rte_ipv6_phdr_cksum((void *)ip, 0)
                                                  : rte_ipv4_phdr_cksum((void *)ip, 0);
        memset(field, 0, sizeof sums[0]);
    } else if (asks(frame, RTE_MBUF_F_TX_TCP_SEG)) {
        sums[0] = rte_cpu_to_be_16(length);
    }
    sums[1] = rte_raw_cksum(ip + frame->l3_len, length);
    sums[0] = ~rte_raw_cksum(sums, sizeof sums);
    sums[0] = sums[0] || !is_udp ? sums[0] : UINT16_MAX;
    memcpy(field, sums, sizeof sums[0]);
}

void model_offloads_send(const struct model_port *port, const struct rte_mbuf *frame)
{
    const bool is_tso = asks(frame, RTE_MBUF_F_TX_TCP_SEG);
    const unsigned headers = is_tso ? frame->l2_len + frame->l3_len + frame->l4_len : 0;

    check(port, frame);
    model_panel->n_segmented += is_tso;
    model_panel->n_summed += !is_tso && asks(frame, RTE_MBUF_F_TX_L4_MASK);
    for (unsigned index = 0, at = headers, size; at < frame->pkt_len; index++, at += size) {
        struct rte_mbuf *out = rte_pktmbuf_alloc(model_wire_pool);
        uint8_t *ip;

        require(out, "the wire has run out of mbufs");
        size = is_tso ? RTE_MIN((unsigned)frame->tso_segsz, frame->pkt_len - at) : frame->pkt_len;
        append(out, frame, 0, headers);
        append(out, frame, at, size);
        ip = rte_pktmbuf_mtod_offset(out, uint8_t *, frame->l2_len);
        if (is_tso)
            fix_segment(ip, frame, index, size, at + size == frame->pkt_len);
        if (asks(frame, RTE_MBUF_F_TX_L4_MASK))
            sum_transport(ip, frame, out->pkt_len - frame->l2_len - frame->l3_len);
        model_rings_emit(port->id, out);
    }
}
