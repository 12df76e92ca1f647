#include "protocols/etdp/etdp.h"

#include "lib/clock.h"
#include "protocols/etdp/etdp_carrier.h"
#include "protocols/etdp/etdp_output.h"
#include "protocols/etdp/etdp_rekey.h"
#include "protocols/etdp/etdp_round.h"
#include "protocols/etdp/etdp_transmit.h"
#include "protocols/shp/shp.h"

void etdp_init(struct etdp *etdp, const struct etdp_settings *settings, etdp_send_fn *send)
{
    *etdp = (struct etdp){.settings = *settings,
                          .send = send,
                          .prng = {settings->seed},
                          .rank = ETDP_MAX_RANK,
                          .flags = ETDP_TAKES_COMMANDS};
    etdp->settings.wire.key = etdp_key_copy(settings->wire.key);
    etdp->settings.wire.previous_key = etdp_key_copy(settings->wire.previous_key);
    etdp->keeps_previous_key = settings->wire.has_previous_key;
    TAILQ_INIT(&etdp->ports);
    etdp_reports_init(&etdp->reports);
    etdp->boot = prng_tag(&etdp->prng);
    if (etdp_is_root(etdp)) {
        etdp->tree = (struct etdp_tree){settings->id, etdp->boot};
        etdp->rank = SHP_ROOT_RANK;
        etdp->period_ms = settings->period_ms;
        etdp->round_is_due = true;
    }
}

void etdp_release(struct etdp *etdp)
{
    struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings)
        etdp_output_forget(port);
    etdp_key_destroy(etdp->settings.wire.key);
    etdp_key_destroy(etdp->settings.wire.previous_key);
    etdp_reports_clear(&etdp->reports);
}

void etdp_add_port(struct etdp *etdp, struct etdp_port *port, uint16_t number)
{
    struct etdp_port *next = TAILQ_FIRST(&etdp->ports);

    *port = (struct etdp_port){.number = number, .mtu = ETH_DATA_LEN};
    etdp_link_init(&port->link, prng_next(&etdp->prng) | 1);
    while (next && next->number < number)
        next = TAILQ_NEXT(next, siblings);
    if (next)
        TAILQ_INSERT_BEFORE(next, port, siblings);
    else
        TAILQ_INSERT_TAIL(&etdp->ports, port, siblings);
    etdp->deadline = 0;
}

static void lose_neighbour(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    if (port->link.has_neighbour) {
        etdp->has_changed = etdp->is_urgent = true;
        etdp->failed_port = etdp_port_real_number(port);
        shp_lose_neighbour(etdp, port, now);
    }
    etdp_link_forget(&port->link);
    etdp_output_forget(port);
    port->seen = port->told = (struct etdp_position){0};
    port->to_answer = 0;
    port->holds_round_until = 0;
}

void etdp_set_live(struct etdp *etdp, struct etdp_port *port, bool is_live, uint64_t now)
{
    if (is_live == port->is_live)
        return;
    port->is_live = port->owes_request = is_live;
    if (!is_live)
        lose_neighbour(etdp, port, now);
    etdp->deadline = 0;
}

void etdp_note_change(struct etdp *etdp)
{
    etdp->has_changed = true;
    etdp->deadline = 0;
}

void etdp_announce(struct etdp *etdp, struct etdp_port *port)
{
    port->owes_request = port->is_live;
    etdp->deadline = 0;
}

void etdp_remove_port(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    etdp_set_live(etdp, port, false, now);
    TAILQ_REMOVE(&etdp->ports, port, siblings);
}

/* A parent speaks in every round. */
static uint64_t parent_overdue_at(const struct etdp *etdp)
{
    return etdp->parent->link.heard_at + etdp->period_ms * NS_PER_MS * 3 / 2;
}

static void check_neighbour(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    enum etdp_timeout timeout = etdp_link_check(&port->link, now);

    if (timeout == ETDP_GIVE_UP) {
        lose_neighbour(etdp, port, now);
    } else if (timeout == ETDP_TRY_AGAIN) {
        bool resends = port == etdp->parent && !TAILQ_EMPTY(&etdp->reports.in_flight);

        if (resends)
            etdp_round_resend(etdp, UINT64_MAX, false);
        port->owes_request |= !resends;
    } else if (port == etdp->parent && !port->link.awaited) {
        port->owes_request |= now >= parent_overdue_at(etdp);
    }
}

static void settle(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *port;

    etdp->deadline = CLOCK_NEVER;
    TAILQ_FOREACH (port, &etdp->ports, siblings)
        check_neighbour(etdp, port, now);
    shp_settle(etdp, now);
    etdp_round_advance(etdp, now);
    etdp_transmit_to_all(etdp, now);
    etdp_rekey_settle(etdp, now);
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        etdp_output_settle(etdp, port, now);
        etdp->deadline = MIN(etdp->deadline, port->link.retry_at);
    }
    if (etdp->parent && !etdp->parent->link.awaited)
        etdp_has_reached(etdp, parent_overdue_at(etdp), now);
}

uint64_t etdp_run(struct etdp *etdp, uint64_t now)
{
    uint64_t tenant_deadline = CLOCK_NEVER;
    uint64_t commands_deadline = CLOCK_NEVER;

    if (now >= etdp->deadline)
        settle(etdp, now);
    if (etdp->tenant && etdp->tenant->run)
        tenant_deadline = etdp->tenant->run(etdp->tenant, now);
    if (etdp->commands)
        commands_deadline = etdp->commands->run(etdp->commands, now);
    return MIN(etdp->deadline, MIN(tenant_deadline, commands_deadline));
}

static void adopt(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    if (port->link.has_neighbour)
        lose_neighbour(etdp, port, now);
    etdp->has_changed = true;
    /* For its delay, unless a round is about to measure that. */
    port->owes_request |= etdp_is_attached(etdp) && (!etdp_round_is_open(etdp) || !port->link.awaited);
}

/* False if the frame is to be dropped. */
static bool admit(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame, uint64_t now)
{
    enum etdp_admission admission = etdp_link_admit(&port->link, &frame->stamp, etdp->settings.wire.key);

    if (admission == ETDP_FROM_NEIGHBOUR)
        return true;
    if (admission == ETDP_FROM_NEW_NEIGHBOUR && frame->pdu != ETDP_ROUTED_MESSAGE) {
        adopt(etdp, port, now);
        return true;
    }
    etdp->counters.drops[admission == ETDP_FROM_THE_PAST ? ETDP_DROP_STALE : ETDP_DROP_UNPROVEN]++;
    if (admission == ETDP_FROM_UNPROVEN && frame->stamp.wants_answer) {
        struct etdp_frame challenge = {ETDP_CHALLENGE,
                                       {.peer_nonce = frame->stamp.nonce, .heard = frame->stamp.serial},
                                       .has_previous_key = frame->has_previous_key};

        etdp_transmit_frame(etdp, port, &challenge, now);
    } else if (admission == ETDP_FROM_RIVAL && frame->stamp.wants_answer && !port->link.awaited) {
        port->owes_request = true;
        etdp->deadline = 0;
    }
    return false;
}

static void accept_stamp(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                         uint64_t now)
{
    bool was_measured = port->link.n_delays > 0;

    etdp_link_accept(&port->link, &frame->stamp, frame->pdu < ETDP_CHALLENGE, now);
    /* The link to the parent is the parent's to measure. */
    etdp->has_changed |= !was_measured && port->link.n_delays > 0 && port != etdp->parent;
}

static void take_position(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                          uint64_t now)
{
    const struct etdp_stamp *stamp = &frame->stamp;

    etdp->has_changed |= port->is_drained_by_neighbour != frame->position.drains;
    port->is_drained_by_neighbour = frame->position.drains;
    port->seen = frame->position;
    port->to_answer = stamp->wants_answer ? frame->pdu : 0;
    if (port == etdp->parent) {
        etdp_round_resend(etdp, stamp->peer_nonce ? stamp->heard : 0, stamp->is_answer);
        if (!port->seen.is_attached)
            etdp->failure = frame->failure;
    }
    etdp_round_take_records(etdp, frame->body, stamp->is_urgent, now);
}

static void take_numbered(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                          uint64_t now)
{
    bool is_late_routed_message = frame->pdu == ETDP_ROUTED_MESSAGE && port->link.has_neighbour &&
                                  etdp_link_accept_late(&port->link, &frame->stamp);

    if (!is_late_routed_message && !admit(etdp, port, frame, now))
        return;
    etdp->counters.received[frame->pdu]++;
    if (!is_late_routed_message)
        accept_stamp(etdp, port, frame, now);
    if (frame->pdu == ETDP_ROUTED_MESSAGE) {
        etdp_carrier_receive(etdp, port, frame->body, now);
        return;
    }
    if (frame->pdu == ETDP_CHALLENGE)
        port->owes_request = true;
    else
        take_position(etdp, port, frame, now);
    etdp_rekey_follow(etdp, port, frame, now);
    settle(etdp, now);
}

enum etdp_verdict etdp_decode(struct etdp *etdp, const uint8_t *bytes, size_t size, struct etdp_frame *frame)
{
    enum etdp_verdict verdict = etdp_frame_decode(bytes, size, &etdp->settings.wire, frame);

    if (verdict != ETDP_SOUND)
        etdp->counters.drops[verdict == ETDP_MALFORMED ? ETDP_DROP_MALFORMED : ETDP_DROP_UNAUTHENTIC]++;
    return verdict;
}

static void take_fragment(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *fragment,
                          uint64_t now)
{
    size_t size = etdp_output_join(etdp, port, fragment);
    uint8_t bytes[ETDP_MAX_FRAME_SIZE];
    struct etdp_frame frame;

    /* A copy, since the frame may make the port forget its neighbour. */
    if (size == 0 || etdp_decode(etdp, memcpy(bytes, port->path.pieces, size), size, &frame) != ETDP_SOUND)
        return;
    if (frame.pdu < ETDP_FRAGMENT)
        take_numbered(etdp, port, &frame, now);
    else
        etdp->counters.drops[ETDP_DROP_MALFORMED]++;
}

void etdp_receive(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame, uint64_t now)
{
    if (frame->pdu < ETDP_FRAGMENT)
        take_numbered(etdp, port, frame, now);
    else if (frame->pdu == ETDP_FRAGMENT)
        take_fragment(etdp, port, frame, now);
    else if (frame->pdu == ETDP_PROBE)
        etdp_output_take_probe(etdp, port, frame);
}

const char *etdp_role_name(const struct etdp *etdp)
{
    const struct etdp_port *port;
    unsigned n_neighbours = 0;

    if (!etdp->parent)
        return etdp_is_root(etdp) ? "root" : "orphan";
    TAILQ_FOREACH (port, &etdp->ports, siblings)
        n_neighbours += port->link.has_neighbour;
    if (n_neighbours == 1)
        return "leaf";
    return etdp_transmit_is_dead_end(etdp) ? "v-leaf" : "core";
}

const char *etdp_port_state_name(const struct etdp *etdp, const struct etdp_port *port)
{
    if (!port->is_live)
        return "dead";
    if (port == etdp->parent)
        return "parent";
    if (etdp_port_is_pruned(port))
        return "pruned";
    if (!etdp_is_attached(etdp) && port->link.has_neighbour &&
        (port->seen.is_child || !port->seen.is_attached))
        return "recovering";
    return port->seen.is_child ? "child" : "standby";
}

const char *etdp_drop_name(enum etdp_drop reason)
{
#define DROP_NAME(constant, name) [ETDP_DROP_##constant] = (name),
    static const char *const names[] = {ETDP_DROPS(DROP_NAME)};

    return names[reason];
}
