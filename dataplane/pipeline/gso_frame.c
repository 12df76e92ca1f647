/* The mbuf keeps the header lengths in `tx_offload`, and in `hash.usr` the distance from the
 * outermost IP header to the end of the frame, which pushes and pops leave true. */
#include "pipeline/gso_frame.h"

#include <rte_tcp.h>

#include "pipeline/checksum.h"
#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"
#include "pipeline/tunnel.h"

/* DPDK's own fields are too narrow for long extension headers. No driver gets to see these. */
union header_sizes {
    uint64_t tx_offload;
    struct {
        uint64_t outer_network : 14;
        uint64_t tunnel : 14;
        uint64_t transport_words : 4;
        uint64_t network : 16;
        uint64_t segment : 16;
    };
};

static bool find_headers(struct rte_mbuf *frame, struct gso_frame_layout *layout)
{
    struct packet outer;
    bool outer_is_ip;

    packet_init(&outer, frame, 0);
    if (frame->data_len < ETH_HLEN || !parse_frame(&outer, PARSE_ALL))
        return false;
    outer_is_ip = ethertype_is_ip(packet_network_type(&outer));
    if (outer_is_ip) {
        layout->network = layout->outer_network = outer.network;
        layout->outer_transport = outer.network + outer.transport;
        layout->transport = layout->transport ? layout->transport : layout->outer_transport;
    }
    if (layout->transport + TCP_MAX_SIZE > frame->data_len && frame->next && !frame_join(frame))
        return false;
    if (layout->transport + (layout->is_udp ? UDP_SIZE : TCP_MIN_SIZE) > frame->data_len)
        return false;
    if (outer_is_ip && layout->transport == layout->outer_transport)
        return true;
    layout->network =
        tunnel_find_network(rte_pktmbuf_mtod(frame, const uint8_t *),
                            MAX(layout->outer_transport, outer.network), layout->transport, frame->pkt_len);
    if (!outer_is_ip)
        layout->outer_network = layout->network;
    return layout->network != 0;
}

bool gso_frame_mark(struct rte_mbuf *frame, bool is_udp, unsigned transport, unsigned segment_size)
{
    struct gso_frame_layout layout = {.transport = transport, .is_udp = is_udp};
    union header_sizes sizes = {0};
    uint8_t *data;

    if (segment_size == 0 || !find_headers(frame, &layout))
        return false;
    data = rte_pktmbuf_mtod(frame, uint8_t *);
    if (layout.outer_network != layout.network) {
        sizes.outer_network = layout.outer_transport - layout.outer_network;
        sizes.tunnel = layout.network - layout.outer_transport;
    }
    sizes.network = layout.transport - layout.network;
    sizes.transport_words = (is_udp ? UDP_SIZE : tcp_header_size(data + layout.transport)) / 4;
    sizes.segment = segment_size;
    frame->tx_offload = sizes.tx_offload;
    frame->hash.usr = frame->pkt_len - layout.outer_network;
    /* The lengths add up unless one overflowed its field. */
    if (layout.outer_network + sizes.outer_network + sizes.tunnel + sizes.network != layout.transport ||
        (!is_udp && sizes.transport_words < TCP_MIN_SIZE / 4))
        return false;
    if (transport == 0)
        checksum_store(
            data + layout.transport + (is_udp ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET),
            pseudo_header_sum(data + layout.network, sizes.network, frame->pkt_len - layout.transport));
    frame->ol_flags |= GSO_FRAME_FLAG;
    return gso_frame_get_layout(frame, &layout);
}

void gso_frame_mark_single(const struct packet *packet)
{
    const bool is_udp = packet->key.ip_proto == IPPROTO_UDP;
    const unsigned size =
        is_udp ? UDP_SIZE : MAX(TCP_MIN_SIZE, tcp_header_size(packet_network(packet) + packet->transport));
    const union header_sizes sizes = {
        .transport_words = size / 4, .network = packet->transport, .segment = UINT16_MAX};

    packet->mbuf->tx_offload = sizes.tx_offload;
    packet->mbuf->hash.usr = packet->ip_end;
    packet->mbuf->ol_flags |= GSO_FRAME_FLAG;
}

bool gso_frame_get_layout(const struct rte_mbuf *frame, struct gso_frame_layout *layout)
{
    const union header_sizes sizes = {frame->tx_offload};

    if (frame->pkt_len < frame->hash.usr + ETH_HLEN)
        return false;
    layout->outer_network = frame->pkt_len - frame->hash.usr;
    layout->outer_transport = layout->outer_network + sizes.outer_network;
    layout->network = layout->outer_transport + sizes.tunnel;
    layout->transport = layout->network + sizes.network;
    layout->payload = layout->transport + 4 * sizes.transport_words;
    layout->segment_size = sizes.segment;
    layout->is_udp = sizes.transport_words == UDP_SIZE / 4;
    return layout->payload <= frame->data_len;
}

bool gso_frame_is_plain(const struct rte_mbuf *frame, const struct gso_frame_layout *layout)
{
    const uint8_t *data = rte_pktmbuf_mtod(frame, const uint8_t *);
    unsigned at = ETH_HLEN;

    if (layout->network != layout->outer_network)
        return false;
    while (at < layout->network && ethertype_is_vlan(load_be16(data + at - ETH_TYPE_SIZE)))
        at += VLAN_TAG_SIZE;
    return at == layout->network && ethertype_is_ip(load_be16(data + at - ETH_TYPE_SIZE));
}

bool gso_frame_finish(struct rte_mbuf *frame)
{
    struct gso_frame_layout layout;
    uint16_t sum = 0;

    if (!gso_frame_get_layout(frame, &layout) || !gso_frame_is_single(frame, &layout) ||
        layout.network != layout.outer_network || frame_is_joined(frame))
        return false;
    rte_raw_cksum_mbuf(frame, layout.transport, frame->pkt_len - layout.transport, &sum);
    checksum_store(rte_pktmbuf_mtod_offset(frame, uint8_t *,
                                           layout.transport +
                                               (layout.is_udp ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET)),
                   checksum_of_sum(sum));
    frame->ol_flags &= ~GSO_FRAME_FLAG;
    return true;
}

static void shorten_network(uint8_t *ip, unsigned cut)
{
    uint8_t *length = ip + (ip_version(ip) == 4 ? IPV4_LENGTH_OFFSET : IPV6_LENGTH_OFFSET);

    store_be16(length, load_be16(length) - cut);
    if (ip_version(ip) == 4)
        checksum_adjust(ip + IPV4_CHECKSUM_OFFSET, (uint16_t)~htobe16(cut));
}

/* A tunnel's UDP header is left for gso_frame_split(). */
void gso_frame_truncate(struct rte_mbuf *frame, unsigned n_segments)
{
    uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
    struct gso_frame_layout layout;
    uint8_t *transport;
    uint8_t *checksum;
    unsigned cut;

    if (!gso_frame_get_layout(frame, &layout))
        return;
    cut = frame->pkt_len - layout.payload - n_segments * layout.segment_size;
    frame_truncate(frame, frame->pkt_len - cut);
    frame->hash.usr -= cut;
    shorten_network(data + layout.network, cut);
    if (layout.outer_network != layout.network)
        shorten_network(data + layout.outer_network, cut);
    transport = data + layout.transport;
    if (layout.is_udp)
        store_be16(transport + UDP_LENGTH_OFFSET, frame->pkt_len - layout.transport);
    else
        transport[TCP_FLAGS_OFFSET] &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
    checksum = transport + (layout.is_udp ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET);
    checksum_store(checksum, checksum_subtract(checksum_load(checksum), htobe16(cut)));
}

static void fix_network(uint8_t *ip, unsigned length, unsigned index)
{
    if (ip_version(ip) == 4) {
        store_be16(ip + IPV4_LENGTH_OFFSET, length);
        store_be16(ip + IPV4_ID_OFFSET, load_be16(ip + IPV4_ID_OFFSET) + index);
        checksum_set_ipv4(ip);
    } else {
        store_be16(ip + IPV6_LENGTH_OFFSET, length - IPV6_SIZE);
    }
}

/* `before` and `after` are the payload bytes in earlier and later segments. */
static void fix_transport(uint8_t *header, unsigned length, bool is_udp, unsigned before, unsigned after)
{
    uint8_t *checksum = header + (is_udp ? UDP_CHECKSUM_OFFSET : TCP_CHECKSUM_OFFSET);

    if (is_udp) {
        store_be16(header + UDP_LENGTH_OFFSET, length);
    } else {
        store_be32(header + TCP_SEQUENCE_OFFSET, load_be32(header + TCP_SEQUENCE_OFFSET) + before);
        if (before > 0)
            header[TCP_FLAGS_OFFSET] &= ~RTE_TCP_CWR_FLAG;
        if (after > 0)
            header[TCP_FLAGS_OFFSET] &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
    }
    checksum_store(checksum, checksum_subtract(checksum_load(checksum), htobe16(before + after)));
    checksum_store(checksum, checksum_of_sum(rte_raw_cksum(header, length)));
}

static void fix_tunnel(uint8_t *bytes, unsigned size, const struct gso_frame_layout *layout, unsigned index)
{
    uint8_t *ip = bytes + layout->outer_network;
    uint8_t *udp = bytes + layout->outer_transport;
    unsigned ip_size = layout->outer_transport - layout->outer_network;
    unsigned length = size - layout->outer_transport;

    fix_network(ip, size - layout->outer_network, index);
    if (pseudo_header_protocol(ip, ip_size) != IPPROTO_UDP)
        return;
    store_be16(udp + UDP_LENGTH_OFFSET, length);
    if (checksum_load(udp + UDP_CHECKSUM_OFFSET) == 0)
        return;
    checksum_store(udp + UDP_CHECKSUM_OFFSET, pseudo_header_sum(ip, ip_size, length));
    checksum_store(udp + UDP_CHECKSUM_OFFSET, checksum_of_sum(rte_raw_cksum(udp, length)));
}

bool gso_frame_split(const struct rte_mbuf *frame, void (*take)(void *context, struct rte_mbuf *segment),
                     void *context)
{
    struct gso_frame_layout layout;
    uint8_t bytes[FRAME_MAX_SIZE];
    unsigned before = 0;
    unsigned after;

    if (!gso_frame_get_layout(frame, &layout) || frame->pkt_len > sizeof bytes)
        return false;
    after = frame->pkt_len - layout.payload;
    for (unsigned index = 0; index == 0 || after > 0; index++) {
        unsigned carried = MIN(after, layout.segment_size);
        unsigned size = layout.payload + carried;
        struct rte_mbuf *segment;

        memcpy(bytes, rte_pktmbuf_mtod(frame, const void *), layout.payload);
        frame_read(frame, layout.payload + before, carried, bytes + layout.payload);
        after -= carried;
        fix_transport(bytes + layout.transport, size - layout.transport, layout.is_udp, before, after);
        fix_network(bytes + layout.network, size - layout.network, index);
        if (layout.outer_network != layout.network)
            fix_tunnel(bytes, size, &layout, index);
        before += carried;
        segment = frame_create(frame->pool, bytes, size);
        if (!segment)
            return false;
        take(context, segment);
    }
    return true;
}
