#include "protocols/hddp/hddp_reply.h"

#include <knit/util.h>

#include "lib/clock.h"
#include "protocols/hddp/hddp_report.h"

/* An asker that has missed this many rounds is taken to have gone. */
#define ASKER_PATIENCE 5

/* For each lock. Such a reply forgets where it has been, so nothing else would stop it in a long loop. */
#define MAX_CUT_SHORT 1024

void hddp_reply_transmit(struct hddp *hddp, struct hddp_port *port, struct hddp_frame *frame)
{
    uint8_t bytes[ETH_FRAME_LEN];

    frame->source = frame->source ? frame->source : port->mac;
    hddp->counters.sent[frame->opcode]++;
    hddp->send(port, bytes, hddp_keys_encode(&hddp->settings.keys, frame, bytes));
}

static bool is_open(const struct hddp_way *way)
{
    return way->port && way->port->is_live;
}

static void send_back(struct hddp *hddp, const struct hddp_way *way, struct hddp_frame *reply)
{
    reply->destination = way->neighbour;
    reply->source = 0;
    if (is_open(way))
        hddp_reply_transmit(hddp, way->port, reply);
    else
        hddp->counters.drops[HDDP_DROP_NO_ROUTE]++;
}

static void add_self(const struct hddp *hddp, struct hddp_frame *reply, uint32_t in_port, uint32_t out_port)
{
    uint16_t type = hddp->settings.type;

    /* The ONOS application would take these for sensors. */
    if (reply->form == HDDP_ARRAYS && (type == HDDP_TYPE_GATEWAY || type == HDDP_TYPE_HOST))
        type = HDDP_TYPE_BRIDGE;
    reply->devices[reply->count++] = (struct hddp_device){type, hddp->settings.id, in_port, out_port};
}

static void describe(const struct hddp *hddp, struct hddp_frame *reply)
{
    struct hddp_description description = {hddp->settings.id};
    const struct hddp_port *port;

    if (reply->trailer.round == 0)
        return;
    memcpy(description.name, hddp->settings.name, sizeof description.name);
    TAILQ_FOREACH (port, &hddp->ports, siblings) {
        if (port->is_wireless && description.n_radios < HDDP_MAX_RADIOS)
            description.radios[description.n_radios++] = port->number;
    }
    hddp_frame_add_description(reply, &description);
}

static struct hddp_frame start(const struct hddp *hddp, const struct hddp_way *way)
{
    struct hddp_frame reply = {.opcode = HDDP_REPLY, .form = way->form, .has_trailer = way->has_trailer};
    uint16_t port = way->port ? way->port->number : 0;

    reply.is_signed = hddp->settings.keys.count > 0;
    reply.trailer =
        (struct hddp_trailer){0, way->trailer.asker, way->trailer.round, way->trailer.period_ms, 1};
    add_self(hddp, &reply, port, port);
    describe(hddp, &reply);
    return reply;
}

void hddp_reply_to_copy(struct hddp *hddp, const struct hddp_way *way)
{
    struct hddp_frame reply = start(hddp, way);

    send_back(hddp, way, &reply);
}

/* Marks a reply that is full, and sends it along the lock. The round's first takes the device's report with
 * it, since only then does the asker know the device. */
static void send_along(struct hddp *hddp, struct hddp_lock *lock, struct hddp_frame *reply, uint64_t now)
{
    const struct hddp_way *way = &lock->way;
    bool reports = hddp->attached && !lock->has_reported && is_open(way) && way->trailer.round != 0 &&
                   reply->trailer.round == way->trailer.round;
    bool has_details = reports && hddp_report_add_details(hddp, reply);
    struct hddp_frame blank;

    if (way->trailer.round != 0 && !hddp_frame_has_room(reply))
        reply->trailer.flags |= HDDP_SEALED;
    send_back(hddp, way, reply);
    if (!reports)
        return;
    lock->has_reported = true;
    blank = start(hddp, way);
    blank.destination = way->neighbour;
    blank.notes_size = 0;
    hddp_report_send(hddp, way->port, &blank, !has_details, now);
}

void hddp_reply_to_lock(struct hddp *hddp, struct hddp_lock *lock, uint64_t now)
{
    struct hddp_frame reply = start(hddp, &lock->way);

    lock->reply_at = CLOCK_NEVER;
    lock->has_described = lock->has_replied = true;
    send_along(hddp, lock, &reply, now);
}

/* Only Knit's askers understand a sealed reply, so for others the farthest devices make room. */
static bool cut_short(struct hddp *hddp, struct hddp_lock *lock, struct hddp_frame *reply)
{
    reply->notes_size = 0;
    if (hddp_frame_has_room(reply))
        return true;
    hddp->counters.drops[HDDP_DROP_CUT_SHORT]++;
    while (!hddp_frame_has_room(reply))
        memmove(reply->devices, reply->devices + 1, --reply->count * sizeof *reply->devices);
    return lock->n_cut_short++ < MAX_CUT_SHORT;
}

/* The reply takes the form that the lock's request had. */
static void adapt(const struct hddp_way *way, struct hddp_frame *reply)
{
    if (!reply->has_trailer || !way->has_trailer) {
        reply->trailer = (struct hddp_trailer){0, way->trailer.asker, way->trailer.round,
                                               way->trailer.period_ms, reply->count};
        reply->notes_size = 0;
    }
    reply->has_trailer = way->has_trailer;
    reply->form = way->form;
}

/* A device that restarts amid a round can lock on its own descendant. The first device of a reply has only
 * answered a copy, and may well be on the way back. */
static bool has_looped(const struct hddp *hddp, const struct hddp_frame *reply)
{
    for (unsigned i = 1; i < reply->count; i++) {
        if (reply->devices[i].id == hddp->settings.id)
            return true;
    }
    return false;
}

void hddp_reply_relay(struct hddp *hddp, struct hddp_lock *lock, const struct hddp_port *from,
                      struct hddp_frame *reply, uint64_t now)
{
    const struct hddp_way *way = &lock->way;
    bool is_sealed = reply->trailer.flags & HDDP_SEALED;

    if (!is_open(way) || (is_sealed && way->trailer.round == 0)) {
        hddp->counters.drops[HDDP_DROP_NO_ROUTE]++;
        return;
    }
    if (reply->trailer.hops++ > 2 * HDDP_MAX_HOPS || has_looped(hddp, reply)) {
        hddp->counters.drops[HDDP_DROP_TOO_FAR]++;
        return;
    }
    if (is_sealed) {
        send_back(hddp, way, reply);
        return;
    }
    adapt(way, reply);
    reply->is_signed = hddp->settings.keys.count > 0;
    if (!hddp_frame_has_room(reply) && !cut_short(hddp, lock, reply))
        return;
    add_self(hddp, reply, from->number, way->port->number);
    if (!lock->has_described)
        describe(hddp, reply);
    /* With keys, a reply of another round may be a recording, and must not take the place of our own. */
    if (hddp->settings.keys.count == 0 || reply->trailer.round == way->trailer.round) {
        lock->has_described = true;
        lock->reply_at = CLOCK_NEVER;
    }
    send_along(hddp, lock, reply, now);
    /* The last device of a full reply is the first of another, so no link is left out. Once in a round is
     * enough, and more would keep a loop supplied with replies. */
    if (reply->trailer.flags & HDDP_SEALED && !lock->has_replied)
        hddp_reply_to_lock(hddp, lock, now);
}

bool hddp_reply_has_asker_gone(const struct hddp_lock *lock, uint64_t now)
{
    return now - lock->taken_at > ASKER_PATIENCE * NS_PER_MS * lock->way.trailer.period_ms;
}

void hddp_reply_with_change(struct hddp *hddp, const struct hddp_loss *loss, uint64_t now)
{
    for (const struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++) {
        const struct hddp_way *way = &lock->way;
        struct hddp_frame reply;

        if (!is_open(way) || way->trailer.round == 0 || hddp_reply_has_asker_gone(lock, now))
            continue;
        reply = start(hddp, way);
        reply.trailer.flags = HDDP_CHANGED;
        if (loss)
            hddp_frame_add_loss(&reply, loss);
        send_back(hddp, way, &reply);
    }
}
