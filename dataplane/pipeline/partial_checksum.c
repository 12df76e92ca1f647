#include "pipeline/partial_checksum.h"

#include "pipeline/checksum.h"
#include "pipeline/frame.h"
#include "pipeline/gso_frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"
#include "pipeline/tunnel.h"

/* Summing a shorter frame costs no more than taking it through the switch as a GSO frame. */
#define WORTH_DEFERRING 512

/* How far into a tunnel its inner IP header is sought. */
#define MAX_TUNNEL_SIZE 320

bool partial_checksum_finish(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length)
{
    bool is_sctp = offset == SCTP_CHECKSUM_OFFSET; /* no other protocol has its checksum there */
    uint32_t crc = 0;
    uint16_t sum = 0;

    if (start + offset + (is_sctp ? sizeof crc : sizeof sum) > mbuf->pkt_len)
        return false;
    if (is_sctp) {
        frame_write(mbuf, start + offset, sizeof crc, &crc);
        crc = checksum_crc32c(mbuf, start, length);
        frame_write(mbuf, start + offset, sizeof crc, &crc);
    } else {
        rte_raw_cksum_mbuf(mbuf, start, length, &sum);
        sum = offset == UDP_CHECKSUM_OFFSET ? checksum_of_sum(sum) : (uint16_t)~sum;
        frame_write(mbuf, start + offset, sizeof sum, &sum);
    }
    return true;
}

/* The offset of the transport checksum, if that looks unfinished; else 0. A right checksum that happens to
 * look so is computed again and comes out the same. */
static unsigned find_unfinished(const struct packet *packet)
{
    const uint8_t proto = packet->key.ip_proto;
    const unsigned offset = proto == IPPROTO_TCP ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET;
    const uint8_t *ip = packet_network(packet);
    unsigned length;

    if (!ethertype_is_ip(packet_network_type(packet)) || !(packet->key.headers & KEY_HAS_TRANSPORT) ||
        packet->ip_traits & IP_FRAGMENT)
        return 0;
    if (proto == IPPROTO_SCTP)
        return load_be32(ip + packet->transport + SCTP_CHECKSUM_OFFSET) == 0 ? SCTP_CHECKSUM_OFFSET : 0;
    if (proto != IPPROTO_TCP && proto != IPPROTO_UDP)
        return 0;
    length = packet->ip_end - packet->transport;
    return checksum_load(ip + packet->transport + offset) ==
                   (packet->ip_traits & IP_HAS_OPTIONS ? pseudo_header_sum(ip, packet->transport, length)
                                                       : checksum_pseudo_header(ip, proto, length))
               ? offset
               : 0;
}

static bool parse(struct packet *packet, struct rte_mbuf *mbuf)
{
    packet_init(packet, mbuf, 0);
    return mbuf->data_len >= ETH_HLEN && parse_frame(packet, PARSE_ALL);
}

bool partial_checksum_defer(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length)
{
    struct packet packet;

    if (length < WORTH_DEFERRING || start + TCP_MAX_SIZE > mbuf->data_len || offset == 0 ||
        offset == SCTP_CHECKSUM_OFFSET || !parse(&packet, mbuf) || find_unfinished(&packet) != offset ||
        packet.ip_traits || packet.network + packet.transport != start ||
        packet.network + packet.ip_end != mbuf->pkt_len)
        return partial_checksum_finish(mbuf, start, offset, length);
    gso_frame_mark_single(&packet);
    return true;
}

/* A sender computes a tunnel's UDP checksum as if the inner one were finished. So where that is right
 * already, what looks like an inner packet is only data. */
static bool is_right_already(const struct packet *outer)
{
    const uint8_t *ip = packet_network(outer);
    const unsigned length = outer->ip_end - outer->transport;
    uint16_t sum = 0;

    if (!ethertype_is_ip(packet_network_type(outer)) || outer->key.ip_proto != IPPROTO_UDP ||
        checksum_load(ip + outer->transport + UDP_CHECKSUM_OFFSET) == 0)
        return false;
    rte_raw_cksum_mbuf(outer->mbuf, outer->network + outer->transport, length, &sum);
    return checksum_add(sum, pseudo_header_sum(ip, outer->transport, length)) == UINT16_MAX;
}

/* Where a tunnel's own header would start, or 0 if the packet can be no tunnel. */
static unsigned start_of_tunnel(const struct packet *outer)
{
    const uint16_t type = packet_network_type(outer);
    const uint8_t proto = outer->key.ip_proto;

    if (ethertype_is_mpls(type) || type == ETH_P_8021AH)
        return outer->network;
    if (!ethertype_is_ip(type) || outer->ip_traits & IP_FRAGMENT)
        return 0;
    if (proto == IPPROTO_UDP)
        return outer->key.headers & KEY_HAS_TRANSPORT ? outer->network + outer->transport + UDP_SIZE : 0;
    return proto == IPPROTO_GRE || proto == IPPROTO_IPIP || proto == IPPROTO_IPV6
               ? outer->network + outer->transport
               : 0;
}

/* Parses the IP packet at `network` through a copy of its headers, behind an Ethernet header of its own. */
static unsigned find_unfinished_at(const struct rte_mbuf *mbuf, unsigned network, struct packet *inner)
{
    const uint8_t *ip = rte_pktmbuf_mtod_offset(mbuf, const uint8_t *, network);
    uint8_t headers[ETH_HLEN + MAX_TUNNEL_SIZE] = {0};
    struct rte_mbuf view = {.buf_addr = headers, .nb_segs = 1};

    view.data_len = MIN(sizeof headers, ETH_HLEN + mbuf->data_len - network);
    view.pkt_len = ETH_HLEN + mbuf->pkt_len - network;
    store_be16(headers + ETH_TYPE_OFFSET, ip_version(ip) == 4 ? ETH_P_IP : ETH_P_IPV6);
    memcpy(headers + ETH_HLEN, ip, view.data_len - ETH_HLEN);
    packet_init(inner, &view, 0);
    return parse_frame(inner, PARSE_ALL) ? find_unfinished(inner) : 0;
}

static void finish_in_tunnel(const struct packet *outer)
{
    struct rte_mbuf *mbuf = outer->mbuf;
    const unsigned start = start_of_tunnel(outer);
    const unsigned end = MIN(mbuf->data_len, start + MAX_TUNNEL_SIZE);

    for (unsigned network = start; start && network + IPV4_MIN_SIZE + UDP_SIZE <= end; network += 2) {
        struct packet inner;
        unsigned offset;

        if (!tunnel_ip_reaches_end(packet_data(outer), network, mbuf->pkt_len) ||
            !(offset = find_unfinished_at(mbuf, network, &inner)))
            continue;
        if (!is_right_already(outer))
            partial_checksum_finish(mbuf, network + inner.transport, offset, inner.ip_end - inner.transport);
        return;
    }
}

void partial_checksum_finish_if_found(struct rte_mbuf *mbuf)
{
    struct packet packet;
    unsigned offset;

    if (!parse(&packet, mbuf))
        return;
    offset = find_unfinished(&packet);
    if (offset)
        partial_checksum_finish(mbuf, packet.network + packet.transport, offset,
                                packet.ip_end - packet.transport);
    else
        finish_in_tunnel(&packet);
}
