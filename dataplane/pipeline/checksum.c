#include "pipeline/checksum.h"

#include <rte_hash_crc.h>

#include "pipeline/packet.h"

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
