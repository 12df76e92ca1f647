/* What BFD's frames have in common, over IPv4 and IPv6. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#define BFD_FRAME_SIZE 114 /* room for any frame that BFD sends */

/* The addresses of a frame, as seen from this end whichever way it goes. */
struct bfd_path {
    uint64_t local_mac;
    uint64_t peer_mac;
    uint32_t local_ip;
    uint32_t peer_ip;
    uint16_t source_port;
    bool is_ipv6; /* then these take the place of the IPv4 addresses */
    struct in6_addr local_ipv6;
    struct in6_addr peer_ipv6;
};
