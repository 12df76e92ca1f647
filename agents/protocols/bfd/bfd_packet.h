/* BFD control packets (RFC 5880, 4.1) in the single-hop encapsulations of RFC 5881, and the ARP that a router
 * needs before it can send them over IPv4. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "protocols/bfd/bfd_path.h"

#define BFD_UDP_PORT 3784
#define BFD_FIRST_SOURCE_PORT 49152
#define BFD_DIGEST_SIZE 20
#define BFD_SIGNED_SIZE 52 /* of a packet with a SHA-1 section, which ends with the digest */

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

enum bfd_auth_type {
    BFD_AUTH_NONE = 0,
    BFD_AUTH_KEYED_SHA1 = 4,
    BFD_AUTH_METICULOUS_SHA1 = 5,
    BFD_AUTH_UNSUPPORTED = 256, /* any other section, of which nothing more is read */
};

/* RFC 5880, 4.4. */
struct bfd_auth_section {
    enum bfd_auth_type type;
    uint8_t key_id;
    uint8_t reserved;
    uint32_t sequence;
    uint8_t digest[BFD_DIGEST_SIZE];
};

/* It has every bit that the digest covers, even those that Knit has no other use for. */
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
    uint32_t required_echo_us;
    bool is_independent; /* of the control plane */
    struct bfd_auth_section auth;
};

/* The packet alone, and in a frame. Both return the size. */
size_t bfd_packet_encode_body(const struct bfd_packet *packet, uint8_t body[BFD_SIGNED_SIZE]);
size_t bfd_packet_encode(const struct bfd_packet *packet, const struct bfd_path *path,
                         uint8_t frame[BFD_FRAME_SIZE]);

/* False if the frame fails a check that needs neither a session nor a key. */
bool bfd_packet_decode(const uint8_t *frame, size_t size, struct bfd_packet *packet, struct bfd_path *path);

/* A reply to the peer, or else a broadcast that asks for its address. Returns the size. */
size_t bfd_packet_encode_arp(const struct bfd_path *path, bool is_reply, uint8_t frame[BFD_FRAME_SIZE]);
bool bfd_packet_decode_arp(const uint8_t *frame, size_t size, struct bfd_path *path, bool *is_reply);
