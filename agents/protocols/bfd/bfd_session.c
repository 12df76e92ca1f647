#include "protocols/bfd/bfd_session.h"

#include <knit/util.h>

#include "lib/clock.h"

#define SLOW_INTERVAL_US 1000000 /* the least while the session is not up (6.8.3) */
#define MAX_JITTER_PERCENT 25
#define OVERLOAD_DETECTION_TIMES 10
#define OVERLOAD_LEAST_NS (2 * NS_PER_SECOND)

static void forget_remote(struct bfd_session *session)
{
    session->remote = (struct bfd_packet){.state = BFD_DOWN, .required_receive_us = 1};
    session->expires_at = CLOCK_NEVER;
}

void bfd_session_start(struct bfd_session *session, uint32_t interval_us, uint64_t seed)
{
    *session =
        (struct bfd_session){.state = BFD_DOWN, .interval_us = interval_us, .has_news = true, .prng = {seed}};
    session->discriminator = prng_tag(&session->prng);
    forget_remote(session);
}

static void enter(struct bfd_session *session, enum bfd_state state, enum bfd_diagnostic diagnostic)
{
    session->n_failures +=
        session->state == BFD_UP && state == BFD_DOWN && !bfd_session_is_suspended(session);
    if (state == BFD_UP)
        session->suspended_until = 0;
    session->state = state;
    session->diagnostic = diagnostic;
    session->is_polling = state == BFD_UP; /* for the faster interval */
    session->has_news = true;
}

void bfd_session_lose_path(struct bfd_session *session)
{
    enter(session, BFD_DOWN, BFD_PATH_DOWN);
    forget_remote(session);
    session->suspended_until = 0;
}

void bfd_session_shut_down(struct bfd_session *session, enum bfd_diagnostic diagnostic)
{
    enter(session, BFD_ADMIN_DOWN, diagnostic);
    session->expires_at = CLOCK_NEVER;
    session->owes_final = false;
}

static uint64_t remote_interval_ns(const struct bfd_session *session)
{
    return MAX(session->interval_us, session->remote.desired_transmit_us) * NS_PER_US;
}

uint64_t bfd_session_detection_ns(const struct bfd_session *session)
{
    return session->remote.multiplier * remote_interval_ns(session);
}

static void follow(struct bfd_session *session, enum bfd_state remote)
{
    if (session->state == BFD_DOWN) {
        if (remote == BFD_DOWN)
            enter(session, BFD_INIT, session->diagnostic);
        else if (remote == BFD_INIT)
            enter(session, BFD_UP, BFD_NO_DIAGNOSTIC);
    } else if (remote == BFD_ADMIN_DOWN || (remote == BFD_DOWN && session->state == BFD_UP)) {
        enter(session, BFD_DOWN, BFD_NEIGHBOUR_SIGNALLED_DOWN);
    } else if (session->state == BFD_INIT && remote != BFD_DOWN) {
        enter(session, BFD_UP, BFD_NO_DIAGNOSTIC);
    }
}

/* AdminDown with Path Down is how a peer tells of a failure that it has learnt of otherwise (6.8.16). */
static void follow_suspension(struct bfd_session *session, const struct bfd_packet *packet, uint64_t now)
{
    uint64_t slow_detection_ns = (uint64_t)BFD_MULTIPLIER * SLOW_INTERVAL_US * NS_PER_US;

    if (packet->state == BFD_ADMIN_DOWN)
        session->suspended_until = packet->diagnostic == BFD_PATH_DOWN ? 0 : CLOCK_NEVER;
    else if (session->suspended_until == CLOCK_NEVER)
        session->suspended_until = MAX(session->expires_at, now + slow_detection_ns);
}

bool bfd_session_receive(struct bfd_session *session, const struct bfd_packet *packet, uint64_t now)
{
    if ((packet->your_discriminator != 0 && packet->your_discriminator != session->discriminator) ||
        packet->my_discriminator == session->discriminator)
        return false;
    if (session->state == BFD_ADMIN_DOWN)
        return true;
    session->has_news |= packet->my_discriminator != session->remote.my_discriminator;
    session->remote = *packet;
    session->is_polling &= !packet->is_final;
    session->owes_final |= packet->is_poll;
    session->was_excused = false;
    session->heard_at = now;
    session->expires_at = now + bfd_session_detection_ns(session);
    follow_suspension(session, packet, now);
    follow(session, packet->state);
    return true;
}

void bfd_session_excuse_overload(struct bfd_session *session, uint64_t until)
{
    uint64_t detection_ns = bfd_session_detection_ns(session);
    uint64_t latest = session->heard_at + MAX(OVERLOAD_DETECTION_TIMES * detection_ns, OVERLOAD_LEAST_NS);
    uint64_t extended = MIN(until + detection_ns, latest);

    session->expires_at = MAX(session->expires_at, extended);
}

void bfd_session_excuse_stall(struct bfd_session *session, uint64_t now)
{
    uint64_t extended = now + remote_interval_ns(session);

    if (!session->was_excused && extended > session->expires_at) {
        session->expires_at = extended;
        session->was_excused = true;
    }
}

static uint32_t desired_interval_us(const struct bfd_session *session)
{
    return session->state == BFD_UP ? session->interval_us : MAX(session->interval_us, SLOW_INTERVAL_US);
}

/* When the next periodic packet is due, if the interval is shortened by that much (6.8.7). */
static uint64_t periodic_at(const struct bfd_session *session, unsigned jitter_percent)
{
    const struct bfd_packet *remote = &session->remote;
    uint64_t interval_ns = MAX(desired_interval_us(session), remote->required_receive_us) * NS_PER_US;
    bool is_demanded = remote->demands && remote->state == BFD_UP && session->state == BFD_UP;

    if (remote->required_receive_us == 0 || (is_demanded && !session->is_polling))
        return CLOCK_NEVER;
    return session->sent_at + interval_ns * (100 - jitter_percent) / 100;
}

bool bfd_session_run(struct bfd_session *session, uint64_t now, struct bfd_packet *packet)
{
    bool is_final = session->owes_final;

    if (now >= session->suspended_until)
        session->suspended_until = 0;
    if (now >= session->expires_at) {
        if (session->state != BFD_DOWN)
            enter(session, BFD_DOWN, BFD_DETECTION_EXPIRED);
        forget_remote(session);
    }
    /* As early as the jitter allows, so that one wake-up serves several sessions. */
    if (!is_final && !session->has_news && now < periodic_at(session, MAX_JITTER_PERCENT))
        return false;
    *packet = (struct bfd_packet){.state = session->state,
                                  .diagnostic = session->diagnostic,
                                  .is_poll = session->is_polling && !is_final,
                                  .is_final = is_final,
                                  .multiplier = BFD_MULTIPLIER,
                                  .my_discriminator = session->discriminator,
                                  .your_discriminator = session->remote.my_discriminator,
                                  .desired_transmit_us = desired_interval_us(session),
                                  .required_receive_us = session->interval_us};
    session->owes_final = false;
    if (!is_final) {
        session->has_news = false;
        session->sent_at = now;
        session->jitter_percent = prng_below(&session->prng, MAX_JITTER_PERCENT + 1);
    }
    return true;
}

uint64_t bfd_session_deadline(const struct bfd_session *session)
{
    uint64_t periodic = periodic_at(session, session->jitter_percent);
    uint64_t deadline = MIN(session->expires_at, periodic);

    return bfd_session_is_suspended(session) ? MIN(deadline, session->suspended_until) : deadline;
}

const char *bfd_session_state_name(enum bfd_state state)
{
    static const char *const names[] = {"admin-down", "down", "init", "up"};

    return names[state];
}
