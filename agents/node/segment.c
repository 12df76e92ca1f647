#include "node/segment.h"

#include "lib/memory.h"
#include "node/liveness.h"
#include "protocols/etdp/etdp_output.h"

#define CALL_GAP_NS (250 * NS_PER_MS)
#define BFD_PER_SECOND 200
#define BFD_BURST 32

static void remove_neighbour(struct node_port *neighbour, uint64_t now)
{
    struct segment *segment = &neighbour->real_port->segment;

    etdp_remove_port(&neighbour->node->etdp, &neighbour->etdp, now);
    TAILQ_REMOVE(&segment->neighbours, neighbour, siblings);
    segment->n_neighbours--;
    free(neighbour);
}

void segment_reset(struct node_port *port, uint64_t now)
{
    for (struct node_port *neighbour = TAILQ_FIRST(&port->segment.neighbours), *next; neighbour;
         neighbour = next) {
        next = TAILQ_NEXT(neighbour, siblings);
        remove_neighbour(neighbour, now);
    }
    port->segment = (struct segment){0};
    TAILQ_INIT(&port->segment.neighbours);
    port->etdp.addressing = (struct etdp_addressing){0};
}

/* 0 if all are taken. */
static uint16_t find_free_number(const struct etdp *etdp)
{
    uint16_t number = NODE_FIRST_NEIGHBOUR_PORT;
    const struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings)
        number += port->number == number;
    return number < NODE_FIRST_NEIGHBOUR_PORT + NODE_MAX_NEIGHBOUR_PORTS ? number : 0;
}

static struct node_port *add_neighbour(struct node_port *port, struct etdp_endpoint sender, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    uint16_t number = find_free_number(etdp);
    struct node_port *added;

    if (!number || port->segment.n_neighbours == SEGMENT_MAX_NEIGHBOURS) {
        etdp->counters.drops[ETDP_DROP_TABLE_FULL]++;
        port->segment.overflowed_at = now;
        return NULL;
    }
    added = memory_zeroed(sizeof *added);
    *added = (struct node_port){.node = port->node,
                                .settings = port->settings,
                                .claim = port->claim,
                                .is_up = true,
                                .real_port = port};
    added->settings.demands_bfd = false;
    added->settings.local_ip = added->settings.peer_ip = 0;
    added->settings.is_ipv6 = false;
    added->settings.skips_hddp = true;
    added->settings.least_bfd_interval_us = SEGMENT_LEAST_BFD_INTERVAL_US;
    token_bucket_init(&added->bfd_allowance, BFD_PER_SECOND, BFD_BURST, now);
    etdp_add_port(etdp, &added->etdp, number);
    added->etdp.mac = port->etdp.mac;
    added->etdp.mtu = port->etdp.mtu;
    added->etdp.runs_bfd = port->etdp.runs_bfd;
    added->etdp.is_drained = port->etdp.is_drained;
    added->etdp.addressing = (struct etdp_addressing){port->settings.number, sender};
    TAILQ_INSERT_TAIL(&port->segment.neighbours, added, siblings);
    port->segment.n_neighbours++;
    liveness_reset(added, now);
    return added;
}

void segment_share(struct node_port *port, uint64_t now)
{
    port->segment.is_shared = true;
    port->etdp.addressing.from_port = port->settings.number;
    port->etdp.is_drained_by_neighbour = false;
    etdp_set_live(&port->node->etdp, &port->etdp, false, now);
    liveness_reset(port, now);
}

static void call_roll(struct node_port *port, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    struct segment *segment = &port->segment;
    struct etdp_frame call = {ETDP_ROLL_CALL, {.wants_answer = true}};

    if (segment->called_at && now < segment->called_at + CALL_GAP_NS)
        return;
    segment->called_at = now;
    segment->respondent = (struct etdp_endpoint){0};
    call.stamp.nonce = segment->nonce = prng_next(&etdp->prng) | 1;
    call.has_previous_key = etdp->settings.wire.has_previous_key && segment->nonce & 2;
    etdp_output_send(etdp, &port->etdp, &call, now);
}

static void take_roll_call(struct node_port *port, const struct etdp_frame *frame,
                           struct etdp_endpoint sender, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    struct segment *segment = &port->segment;
    struct etdp_frame answer = {
        ETDP_ROLL_CALL,
        {.nonce = port->etdp.link.nonce, .peer_nonce = frame->stamp.nonce, .is_answer = true},
        .has_previous_key = frame->has_previous_key};

    etdp->counters.received[ETDP_ROLL_CALL]++;
    if (frame->stamp.wants_answer) {
        etdp_output_send(etdp, &port->etdp, &answer, now);
    } else if (!segment->is_shared && segment->called_at && frame->stamp.peer_nonce == segment->nonce &&
               now < segment->called_at + CALL_GAP_NS) {
        if (frame->stamp.addressing.from_port ||
            (segment->respondent.port && !etdp_endpoint_equals(segment->respondent, sender)))
            segment_share(port, now);
        segment->respondent = sender;
    }
}

static bool is_from_old_release(const struct etdp_frame *frame)
{
    return frame->pdu < ETDP_CHALLENGE && !frame->position.mtu;
}

/* One change of sender may be a new cable, but a sender that comes back shares the segment. */
static void note_sender(struct node_port *port, const struct etdp_frame *frame, struct etdp_endpoint sender,
                        uint64_t now)
{
    struct segment *segment = &port->segment;
    bool is_change = !etdp_endpoint_equals(sender, segment->senders[0]);
    bool is_back = is_change && etdp_endpoint_equals(sender, segment->senders[1]);

    if (is_from_old_release(frame) && (segment->is_shared || is_back))
        segment->old_node_heard_at = now;
    if (!segment->is_shared && (frame->stamp.addressing.from_port || (is_change && segment->senders[0].port)))
        call_roll(port, now);
    if (is_change) {
        segment->senders[1] = segment->senders[0];
        segment->senders[0] = sender;
    }
}

static struct node_port *sort_on_shared(struct node_port *port, const struct etdp_frame *frame,
                                        struct etdp_endpoint sender, uint64_t now)
{
    struct etdp *etdp = &port->node->etdp;
    const struct etdp_addressing *addressing = &frame->stamp.addressing;
    bool is_for_us = etdp_endpoint_equals(addressing->to,
                                          (struct etdp_endpoint){etdp->settings.id, port->settings.number});
    struct node_port *neighbour;

    /* A newcomer calls the roll when it hears an addressed frame. */
    if (!addressing->from_port && frame->stamp.wants_answer && !is_from_old_release(frame))
        etdp_announce(etdp, &port->etdp);
    if (!addressing->from_port || (addressing->to.port && !is_for_us))
        return NULL;
    TAILQ_FOREACH (neighbour, &port->segment.neighbours, siblings) {
        if (etdp_endpoint_equals(neighbour->etdp.addressing.to, sender))
            break;
    }
    if (!neighbour && frame->stamp.wants_answer)
        neighbour = add_neighbour(port, sender, now);
    return is_for_us ? neighbour : NULL;
}

struct node_port *segment_sort_etdp(struct node_port *port, const struct etdp_frame *frame, uint64_t now)
{
    const struct etdp_stamp *stamp = &frame->stamp;
    struct etdp_endpoint sender = {stamp->node,
                                   stamp->addressing.from_port ? stamp->addressing.from_port : stamp->port};
    bool is_reflected = etdp_endpoint_equals(
        sender, (struct etdp_endpoint){port->node->etdp.settings.id, port->settings.number});

    if (is_reflected)
        return port->segment.is_shared ? NULL : port;
    if (frame->pdu == ETDP_ROLL_CALL)
        take_roll_call(port, frame, sender, now);
    note_sender(port, frame, sender, now);
    if (frame->pdu == ETDP_ROLL_CALL)
        return NULL;
    if (port->segment.is_shared)
        return sort_on_shared(port, frame, sender, now);
    return stamp->addressing.from_port ? NULL : port;
}

/* There a session's discriminator is the low half of its port's nonce, which eTDP has told the neighbour. */
struct node_port *segment_sort_bfd(struct node_port *port, const uint8_t *frame, size_t size)
{
    struct node_port *neighbour;
    struct bfd_packet packet;
    struct bfd_path path;

    if (!port->segment.is_shared || !bfd_packet_decode(frame, size, &packet, &path) ||
        path.local_mac != ETDP_GROUP_MAC)
        return port;
    TAILQ_FOREACH (neighbour, &port->segment.neighbours, siblings) {
        if (neighbour->etdp.link.has_neighbour &&
            (uint32_t)neighbour->etdp.link.peer.nonce == packet.my_discriminator)
            break;
    }
    return neighbour;
}

static bool is_lost(const struct etdp_port *port)
{
    return !port->is_live || (!port->link.has_neighbour && !port->link.awaited && !port->owes_request);
}

uint64_t segment_run(struct node_port *port, bool has_stalled, uint64_t now)
{
    uint64_t deadline = CLOCK_NEVER;

    for (struct node_port *neighbour = TAILQ_FIRST(&port->segment.neighbours), *next; neighbour;
         neighbour = next) {
        uint64_t for_neighbour = liveness_run(neighbour, has_stalled, now);

        next = TAILQ_NEXT(neighbour, siblings);
        if (!is_lost(&neighbour->etdp)) {
            deadline = MIN(deadline, for_neighbour);
            continue;
        }
        /* If it is still there, it is found again at once. */
        if (neighbour->etdp.link.peer.nonce)
            etdp_announce(&port->node->etdp, &port->etdp);
        remove_neighbour(neighbour, now);
    }
    return deadline;
}
