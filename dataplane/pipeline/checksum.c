#include "pipeline/checksum.h"

#include <rte_hash_crc.h>

#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/pseudo_header.h"

uint16_t checksum_pseudo_header(const uint8_t *ip, uint8_t proto, unsigned length)
{
    uint16_t addresses = ip_version(ip) == 4
                             ? rte_raw_cksum(ip + IPV4_ADDRESSES_OFFSET, 2 * sizeof(struct in_addr))
                             : rte_raw_cksum(ip + IPV6_ADDRESSES_OFFSET, 2 * sizeof(struct in6_addr));

    return checksum_add(checksum_add(addresses, htobe16(proto)), htobe16(length));
}

void checksum_set_ipv4(uint8_t *ip)
{
    checksum_store(ip + IPV4_CHECKSUM_OFFSET, 0);
    checksum_store(ip + IPV4_CHECKSUM_OFFSET, (uint16_t)~rte_raw_cksum(ip, ipv4_header_size(ip)));
}

uint32_t checksum_crc32c(const struct rte_mbuf *mbuf, unsigned start, unsigned length)
{
    uint32_t crc = UINT32_MAX;

    for (; mbuf && start >= mbuf->data_len; mbuf = mbuf->next)
        start -= mbuf->data_len;
    for (; mbuf && length > 0; mbuf = mbuf->next, start = 0) {
        unsigned size = MIN(length, mbuf->data_len - start);
        const uint8_t *bytes = rte_pktmbuf_mtod_offset(mbuf, const uint8_t *, start);
        uint64_t word;

        length -= size;
        /* rte_hash_crc() itself would load unaligned words. */
        for (; size >= sizeof word; bytes += sizeof word, size -= sizeof word) {
            memcpy(&word, bytes, sizeof word);
            crc = rte_hash_crc_8byte(word, crc);
        }
        while (size-- > 0)
            crc = rte_hash_crc_1byte(*bytes++, crc);
    }
    return htole32(~crc);
}

bool checksum_finish(struct rte_mbuf *mbuf, unsigned start, unsigned offset, unsigned length)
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
void checksum_finish_if_partial(struct rte_mbuf *mbuf)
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
    checksum_finish(mbuf, packet.network + packet.transport, offset, length);
}
