/* BFD control packets (RFC 5880, 4.1) in the single-hop IPv4 encapsulation of RFC 5881, and the ARP that a
 * router needs before it can send them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BFD_UDP_PORT 3784
#define BFD_FIRST_SOURCE_PORT 49152
#define BFD_FRAME_SIZE 66

/* What Open vSwitch uses when it has been given no addresses. */
#define BFD_DEFAULT_MAC UINT64_C(0x002320000001)
#define BFD_DEFAULT_LOCAL_IP 0xa9fe0101 /* 169.254.1.1 */
#define BFD_DEFAULT_PEER_IP 0xa9fe0100

/* Numbered as on the wire, like the next. */
enum bfd_state {
    BFD_ADMIN_DOWN,
    BFD_DOWN,
    BFD_INIT,
    BFD_UP,
};

enum bfd_diagnostic {
    BFD_NO_DIAGNOSTIC = 0,
    BFD_DETECTION_EXPIRED = 1,
    BFD_NEIGHBOUR_SIGNALLED_DOWN = 3,
    BFD_PATH_DOWN = 5,
    BFD_ADMINISTRATIVELY_DOWN = 7,
};

struct bfd_packet {
    enum bfd_state state;
    uint8_t diagnostic;
    bool is_poll;
    bool is_final;
    bool demands;
    uint8_t multiplier;
    uint32_t my_discriminator;
    uint32_t your_discriminator;
    uint32_t desired_transmit_us;
    uint32_t required_receive_us;
};

/* The addresses of a frame, as seen from this end whichever way it goes. */
struct bfd_path {
    uint64_t local_mac;
    uint64_t peer_mac;
    uint32_t local_ip;
    uint32_t peer_ip;
    uint16_t source_port;
};

void bfd_packet_encode(const struct bfd_packet *packet, const struct bfd_path *path,
                       uint8_t frame[BFD_FRAME_SIZE]);

/* False if the frame fails a check that needs no session. */
bool bfd_packet_decode(const uint8_t *frame, size_t size, struct bfd_packet *packet, struct bfd_path *path);

/* A reply to the peer, or else a broadcast that asks for its address. Returns the size. */
size_t bfd_packet_encode_arp(const struct bfd_path *path, bool is_reply, uint8_t frame[BFD_FRAME_SIZE]);
bool bfd_packet_decode_arp(const uint8_t *frame, size_t size, struct bfd_path *path, bool *is_reply);
