/* Keyed SHA-1 and Meticulous Keyed SHA-1 (RFC 5880, 6.7.4). */
#pragma once

#include "protocols/bfd/bfd_keys.h"
#include "protocols/bfd/bfd_session.h"

enum bfd_auth_failure {
    BFD_AUTH_PASSED,
    BFD_AUTH_UNSIGNED,
    BFD_AUTH_UNEXPECTED, /* signed, and the port has no keys */
    BFD_AUTH_UNKNOWN_KEY,
    BFD_AUTH_WRONG_TYPE,
    BFD_AUTH_WRONG_DIGEST,
    BFD_AUTH_OUT_OF_SEQUENCE,
    BFD_AUTH_FAILURES,
};

/* A session's sequence numbers, which run on through a change of keys. */
struct bfd_auth {
    uint32_t next_sequence;
    uint32_t peer_sequence;
    uint32_t peer_discriminator;
    uint64_t known_until; /* the peer's sequence number */
};

/* Leaves the packet as it is unless the first key is one that signs. */
void bfd_auth_sign(struct bfd_auth *auth, const struct bfd_keys *keys, struct bfd_packet *packet);

/* The checks that need no session, and the one that does. */
enum bfd_auth_failure bfd_auth_verify(const struct bfd_keys *keys, const struct bfd_packet *packet);
bool bfd_auth_is_in_sequence(const struct bfd_auth *auth, const struct bfd_session *session,
                             const struct bfd_packet *packet, uint64_t now);

/* The packet has passed both, and the session has taken it. */
void bfd_auth_accept(struct bfd_auth *auth, const struct bfd_session *session,
                     const struct bfd_packet *packet, uint64_t now);
