/* The layout of a generated frame. */
#pragma once

#include <rte_ether.h>
#include <sys/socket.h>

#include "pipeline/packet.h"

/* What a generated frame ends in, where pushing and popping tags does not move it. */
struct __attribute__((packed)) stamp {
    uint64_t cycles;
    uint32_t mark;       /* tells a trial's frames from all others */
    uint16_t complement; /* makes the stamp sum to zero, so that the UDP checksum holds */
};

static inline unsigned test_frame_udp_offset(int family)
{
    return ETH_HLEN + (family == AF_INET6 ? IPV6_SIZE : IPV4_MIN_SIZE);
}

/* With the frame check sequence. */
static inline unsigned test_frame_least_size(int family)
{
    return MAX(RTE_ETHER_MIN_LEN,
               test_frame_udp_offset(family) + UDP_SIZE + sizeof(struct stamp) + RTE_ETHER_CRC_LEN);
}
