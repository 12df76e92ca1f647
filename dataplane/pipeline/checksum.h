/* Internet checksums (RFC 1071 and 1624) and SCTP's CRC (RFC 9260). A sum is a folded one's-complement
 * sum of words as they lie in memory, so it is stored without swapping. */
#pragma once

#include <rte_ip.h>
#include <rte_mbuf.h>

static inline uint16_t checksum_add(uint16_t a, uint16_t b)
{
    uint32_t sum = (uint32_t)a + b;

    return (uint16_t)(sum + (sum >> 16));
}

static inline uint16_t checksum_subtract(uint16_t a, uint16_t b)
{
    return checksum_add(a, (uint16_t)~b);
}

static inline uint16_t checksum_load(const uint8_t *field)
{
    uint16_t sum;

    memcpy(&sum, field, sizeof sum);
    return sum;
}

static inline void checksum_store(uint8_t *field, uint16_t sum)
{
    memcpy(field, &sum, sizeof sum);
}

/* Corrects a checksum for data whose sum has grown by `change`. A wrong checksum stays wrong. */
static inline void checksum_adjust(uint8_t *field, uint16_t change)
{
    checksum_store(field, (uint16_t)~checksum_add((uint16_t)~checksum_load(field), change));
}

/* The checksum of data with this sum. Never zero, which in UDP means that there is none. */
static inline uint16_t checksum_of_sum(uint16_t sum)
{
    return sum == UINT16_MAX ? sum : (uint16_t)~sum;
}

/* The sum of the pseudo-header for an IPv4 or IPv6 header without options. pseudo_header.h is for any. */
uint16_t checksum_pseudo_header(const uint8_t *ip, uint8_t proto, unsigned length);

void checksum_set_ipv4(uint8_t *ip);

/* Over `length` bytes of a chain from `start`, as SCTP stores it. */
uint32_t checksum_crc32c(const struct rte_mbuf *mbuf, unsigned start, unsigned length);
