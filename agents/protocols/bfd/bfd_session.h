/* One BFD session in asynchronous mode, in the active role (RFC 5880, 6.8). It has no echo function,
 * and never asks for demand mode. Its packets are signed and checked outside it, by bfd_auth.h. */
#pragma once

#include "lib/prng.h"
#include "protocols/bfd/bfd_packet.h"

#define BFD_MULTIPLIER 3

struct bfd_session {
    enum bfd_state state;
    enum bfd_diagnostic diagnostic;
    uint32_t discriminator;
    uint32_t interval_us;
    struct bfd_packet remote; /* the last that was accepted */
    bool is_polling;
    bool owes_final;
    bool has_news;
    bool was_excused; /* since the last packet */
    uint64_t sent_at;
    unsigned jitter_percent; /* of the wait that follows that */
    uint64_t heard_at;
    uint64_t expires_at;
    uint64_t suspended_until; /* 0 unless it is suspended */
    uint64_t n_failures;
    struct prng prng;
};

void bfd_session_start(struct bfd_session *session, uint32_t interval_us, uint64_t seed);

/* The link has gone, and no time-out is needed to know it. */
void bfd_session_lose_path(struct bfd_session *session);

/* For good (6.8.16). Each call has one more packet sent at once. */
void bfd_session_shut_down(struct bfd_session *session, enum bfd_diagnostic diagnostic);

/* The peer has shut the session down, which says nothing against the path (RFC 5882, 3.2). That lasts until
 * the session is up again, or has failed to come up within a detection time of the peer's return. */
static inline bool bfd_session_is_suspended(const struct bfd_session *session)
{
    return session->suspended_until != 0;
}

/* False if the packet is for another session. */
bool bfd_session_receive(struct bfd_session *session, const struct bfd_packet *packet, uint64_t now);

/* Packets may have been lost on this side of the link until then, so the silence counts from there.
 * However long that goes on, a silence may last only 10 detection times, or 2 s if that is longer. */
void bfd_session_excuse_overload(struct bfd_session *session, uint64_t until);

/* This end has been held up, perhaps together with the peer, which gets one interval more. That happens once
 * in a silence, so that a machine that is always late still detects failures. */
void bfd_session_excuse_stall(struct bfd_session *session, uint64_t now);

/* Applies the time-out. True if there is a packet to send; call again until it is false. */
bool bfd_session_run(struct bfd_session *session, uint64_t now, struct bfd_packet *packet);
uint64_t bfd_session_deadline(const struct bfd_session *session);

uint64_t bfd_session_detection_ns(const struct bfd_session *session);
const char *bfd_session_state_name(enum bfd_state state);
