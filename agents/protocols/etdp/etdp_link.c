#include "protocols/etdp/etdp_link.h"

#include <knit/util.h>

#include "lib/clock.h"

#define FIRST_PATIENCE_NS (250 * NS_PER_MS) /* enough for any link on earth */
#define PATIENCE_MARGIN_NS (10 * NS_PER_MS)
#define MAX_BACKOFF_NS (400 * NS_PER_MS)
#define MAX_DOUBLINGS 6
#define RECENT_FRAMES 64

/* At 10% loss each way, a neighbour that is there misses all of its chances once in 10^9 times. */
#define RETRIES_FOR_NEIGHBOUR 12
#define RETRIES_FOR_NOBODY 3
#define RETRIES_BEFORE_DOUBT 2

void etdp_link_init(struct etdp_link *link, uint64_t nonce)
{
    *link = (struct etdp_link){.nonce = nonce, .retry_at = CLOCK_NEVER};
}

bool etdp_link_is_in_doubt(const struct etdp_link *link)
{
    return link->n_unanswered >= RETRIES_BEFORE_DOUBT;
}

enum etdp_admission etdp_link_admit(const struct etdp_link *link, const struct etdp_stamp *stamp,
                                    bool has_key)
{
    bool is_known = stamp->nonce == link->peer.nonce;
    bool is_for_us = stamp->peer_nonce == link->nonce;
    bool has_proof = is_for_us && stamp->heard > link->quoted && stamp->heard <= link->serial;
    bool has_restarted = stamp->node == link->peer.node && stamp->port == link->peer.port;

    /* Without a neighbour the proof alone decides, so that one forged serial cannot shut it out for good. */
    if (stamp->nonce == link->nonce ||
        (link->has_neighbour && is_known && stamp->serial <= link->peer.serial))
        return ETDP_FROM_THE_PAST;
    if (link->has_neighbour && is_known)
        return is_for_us || stamp->peer_nonce == 0 ? ETDP_FROM_NEIGHBOUR : ETDP_FROM_UNPROVEN;
    if (link->has_neighbour)
        return has_proof && (has_restarted || etdp_link_is_in_doubt(link)) ? ETDP_FROM_NEW_NEIGHBOUR
                                                                           : ETDP_FROM_RIVAL;
    return has_proof || (!has_key && link->peer.nonce == 0 && stamp->peer_nonce == 0)
               ? ETDP_FROM_NEW_NEIGHBOUR
               : ETDP_FROM_UNPROVEN;
}

static void stop_waiting(struct etdp_link *link)
{
    link->awaited = 0;
    link->retry_at = CLOCK_NEVER;
    link->n_retries = 0;
    link->n_unanswered = 0;
}

static uint64_t next_retry_at(const struct etdp_link *link, uint64_t now)
{
    uint64_t patience = etdp_link_patience_ns(link);

    return now + MAX(patience, MIN(patience << MIN(link->n_retries, MAX_DOUBLINGS), MAX_BACKOFF_NS));
}

bool etdp_link_accept_late(struct etdp_link *link, const struct etdp_stamp *stamp)
{
    uint64_t age = link->peer.serial - stamp->serial;

    if (stamp->nonce != link->peer.nonce || age >= RECENT_FRAMES || link->recent >> age & 1)
        return false;
    link->recent |= UINT64_C(1) << age;
    return true;
}

void etdp_link_accept(struct etdp_link *link, const struct etdp_stamp *stamp, bool has_position, uint64_t now)
{
    uint64_t advance = stamp->serial - link->peer.serial;
    bool is_answer = has_position && stamp->peer_nonce == link->nonce && stamp->heard <= link->serial;

    if (!link->has_neighbour)
        link->recent = UINT64_MAX; /* nothing from before the proof counts */
    else
        link->recent = advance < RECENT_FRAMES ? link->recent << advance | 1 : 1;
    link->has_neighbour = true;
    link->peer = *stamp;
    link->heard_at = now;
    if (!is_answer)
        return;
    if (link->awaited && stamp->is_answer && stamp->heard == link->awaited) {
        uint64_t delay_us = howmany(now - link->awaited_since, NS_PER_US);

        link->delays_us[link->n_delays++ % ETDP_DELAY_SAMPLES] = MAX(1, MIN(delay_us, UINT32_MAX));
    }
    if (stamp->heard >= link->awaited) {
        stop_waiting(link);
    } else if (stamp->heard > link->quoted) {
        link->n_unanswered = 0;
        link->retry_at = next_retry_at(link, now);
    }
    link->quoted = MAX(link->quoted, stamp->heard);
}

void etdp_link_forget(struct etdp_link *link)
{
    if (link->has_neighbour)
        link->quoted = link->serial;
    link->has_neighbour = false;
    link->n_delays = 0;
    stop_waiting(link);
}

void etdp_link_stamp(struct etdp_link *link, struct etdp_stamp *stamp, uint64_t now)
{
    stamp->nonce = link->nonce;
    stamp->serial = ++link->serial;
    if (stamp->peer_nonce == 0) {
        stamp->peer_nonce = link->peer.nonce;
        stamp->heard = link->peer.serial;
    }
    if (!stamp->wants_answer)
        return;
    if (!link->awaited)
        link->retry_at = next_retry_at(link, now);
    link->awaited = link->serial;
    link->awaited_since = now;
}

enum etdp_timeout etdp_link_check(struct etdp_link *link, uint64_t now)
{
    if (now < link->retry_at)
        return ETDP_KEEP_WAITING;
    if (++link->n_unanswered > (link->has_neighbour ? RETRIES_FOR_NEIGHBOUR : RETRIES_FOR_NOBODY))
        return ETDP_GIVE_UP;
    link->n_retries++;
    link->retry_at = next_retry_at(link, now);
    return ETDP_TRY_AGAIN;
}

uint32_t etdp_link_delay_us(const struct etdp_link *link)
{
    uint32_t least = link->n_delays > 0 ? UINT32_MAX : 0;

    for (unsigned i = 0; i < MIN(link->n_delays, ETDP_DELAY_SAMPLES); i++)
        least = MIN(least, link->delays_us[i]);
    return least;
}

uint64_t etdp_link_patience_ns(const struct etdp_link *link)
{
    uint32_t most = 0;

    for (unsigned i = 0; i < MIN(link->n_delays, ETDP_DELAY_SAMPLES); i++)
        most = MAX(most, link->delays_us[i]);
    return most > 0 ? most * NS_PER_US * 3 / 2 + PATIENCE_MARGIN_NS : FIRST_PATIENCE_NS;
}
