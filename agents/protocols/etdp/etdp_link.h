/* One port's exchange with the node at the other end of its cable: who that is, which of its frames are
 * fresh, when to repeat a frame, and the link's delay.
 *
 * Each end has a random nonce and numbers its frames. A frame proves that its sender is there now by quoting
 * our nonce and a recent serial. Without that, only the first neighbour of a port without a key is believed,
 * and so a replayed or long-delayed frame changes nothing. */
#pragma once

#include "protocols/etdp/etdp_frame.h"

#define ETDP_DELAY_SAMPLES 8

struct etdp_link {
    uint64_t nonce;
    uint64_t serial;
    uint64_t quoted; /* a proof must quote a later serial than this */

    bool has_neighbour;
    struct etdp_stamp peer; /* of the last frame that was accepted */
    uint64_t recent;        /* bit N is set if the frame N before that one was accepted too */
    uint64_t heard_at;

    uint64_t awaited; /* the serial of the last frame that wants an answer; 0 once it has one */
    uint64_t awaited_since;
    uint64_t retry_at;
    unsigned n_retries;    /* since all was answered */
    unsigned n_unanswered; /* retries since anything was */

    uint32_t delays_us[ETDP_DELAY_SAMPLES];
    unsigned n_delays;
};

enum etdp_admission {
    ETDP_FROM_NEIGHBOUR,
    ETDP_FROM_NEW_NEIGHBOUR, /* adopt it, after forgetting any other */
    ETDP_FROM_UNPROVEN,      /* challenge it */
    ETDP_FROM_RIVAL,         /* ask whether the neighbour is still there */
    ETDP_FROM_THE_PAST,
};

enum etdp_timeout {
    ETDP_KEEP_WAITING,
    ETDP_TRY_AGAIN,
    ETDP_GIVE_UP,
};

void etdp_link_init(struct etdp_link *link, uint64_t nonce);
enum etdp_admission etdp_link_admit(const struct etdp_link *link, const struct etdp_stamp *stamp,
                                    bool has_key);

/* For a frame from the past that says nothing of the neighbour's state. True, once, if it was only overtaken.
 */
bool etdp_link_accept_late(struct etdp_link *link, const struct etdp_stamp *stamp);

/* For a frame that was admitted. Only one with a position can be an answer. */
void etdp_link_accept(struct etdp_link *link, const struct etdp_stamp *stamp, bool has_position,
                      uint64_t now);

/* Forgets the neighbour, and stops waiting for it. */
void etdp_link_forget(struct etdp_link *link);

/* Fills in the nonces and serials of a frame that is about to be sent. */
void etdp_link_stamp(struct etdp_link *link, struct etdp_stamp *stamp, uint64_t now);

enum etdp_timeout etdp_link_check(struct etdp_link *link, uint64_t now);

/* Whether the neighbour has let several frames in a row go unanswered. */
bool etdp_link_is_in_doubt(const struct etdp_link *link);

/* The least of the recent round trips, or 0. */
uint32_t etdp_link_delay_us(const struct etdp_link *link);

/* How long an answer may take. */
uint64_t etdp_link_patience_ns(const struct etdp_link *link);
