#include "pipeline/partial_checksum.h"

#include "pipeline/checksum.h"
#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"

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

/* A right checksum that happens to look unfinished is computed again and comes out the same. */
void partial_checksum_finish_if_found(struct rte_mbuf *mbuf)
{
    struct packet packet;
    const uint8_t *ip;
    unsigned offset;
    unsigned length;
    uint8_t proto;

    packet_init(&packet, mbuf, 0);
    if (mbuf->data_len < ETH_HLEN || !parse_frame(&packet, PARSE_ALL) ||
        !(packet.key.headers & KEY_HAS_TRANSPORT) || packet.ip_traits & IP_FRAGMENT)
        return;
    ip = packet_network(&packet);
    proto = packet.key.ip_proto;
    length = packet.ip_end - packet.transport;
    if (proto == IPPROTO_SCTP) {
        offset = SCTP_CHECKSUM_OFFSET;
        if (load_be32(ip + packet.transport + offset) != 0)
            return;
    } else {
        offset = proto == IPPROTO_TCP ? TCP_CHECKSUM_OFFSET : UDP_CHECKSUM_OFFSET;
        if (proto != IPPROTO_TCP && proto != IPPROTO_UDP)
            return;
        if (checksum_load(ip + packet.transport + offset) !=
            (packet.ip_traits & IP_HAS_OPTIONS ? pseudo_header_sum(ip, packet.transport, length)
                                               : checksum_pseudo_header(ip, proto, length)))
            return;
    }
    partial_checksum_finish(mbuf, packet.network + packet.transport, offset, length);
}
