#include "protocols/hddp/hddp.h"

#include <knit/util.h>

#include "lib/clock.h"
#include "protocols/hddp/hddp_hello.h"
#include "protocols/hddp/hddp_reply.h"

/* Longer than any request takes round a loop. For this long a lock is neither given up nor evicted. */
#define LOCK_NS NS_PER_SECOND

enum copy {
    COPY_FIRST,
    COPY_LATE,
    COPY_STALE,
};

void hddp_init(struct hddp *hddp, const struct hddp_settings *settings, hddp_send_fn *send)
{
    *hddp = (struct hddp){.settings = *settings, .send = send, .prng = {settings->seed}};
    TAILQ_INIT(&hddp->ports);
}

void hddp_release(struct hddp *hddp)
{
    struct hddp_port *port;

    TAILQ_FOREACH (port, &hddp->ports, siblings)
        hddp_neighbours_clear(&port->neighbours);
}

void hddp_forget_askers(struct hddp *hddp)
{
    memset(hddp->locks, 0, sizeof hddp->locks);
}

void hddp_add_port(struct hddp *hddp, struct hddp_port *port)
{
    TAILQ_INSERT_TAIL(&hddp->ports, port, siblings);
}

/* A lock outlives its port: a request that is still on its way round a loop must find it. */
void hddp_remove_port(struct hddp *hddp, struct hddp_port *port, uint64_t now)
{
    hddp_set_live(hddp, port, false, now);
    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++) {
        if (lock->way.port == port)
            lock->way.port = NULL;
    }
    TAILQ_REMOVE(&hddp->ports, port, siblings);
}

void hddp_set_live(struct hddp *hddp, struct hddp_port *port, bool is_live, uint64_t now)
{
    if (is_live == port->is_live)
        return;
    port->is_live = is_live;
    port->hello_at = now;
    hddp_neighbours_clear(&port->neighbours);
    hddp_reply_with_change(hddp, is_live ? NULL : &(struct hddp_loss){hddp->settings.id, port->number}, now);
}

void hddp_note_change(struct hddp *hddp, uint64_t now)
{
    hddp_reply_with_change(hddp, NULL, now);
}

static bool has_keys(const struct hddp *hddp)
{
    return hddp->settings.keys.count > 0;
}

static struct hddp_lock *find_lock(struct hddp *hddp, uint64_t asker)
{
    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++) {
        if (lock->is_used && lock->way.trailer.asker == asker)
            return lock;
    }
    return NULL;
}

static struct hddp_lock *find_spare_lock(struct hddp *hddp, uint64_t now)
{
    struct hddp_lock *oldest = hddp->locks;

    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++) {
        if (!lock->is_used)
            return lock;
        oldest = lock->taken_at < oldest->taken_at ? lock : oldest;
    }
    return now - oldest->taken_at >= LOCK_NS ? oldest : NULL;
}

/* Recorded requests of askers that have gone must not crowd a living one out. Their times give them away. */
static struct hddp_lock *find_outdated_lock(struct hddp *hddp, const struct hddp_way *way, uint64_t now)
{
    struct hddp_lock *earliest = hddp->locks;

    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++) {
        if (!lock->is_used || (now - lock->taken_at >= LOCK_NS && hddp_reply_has_asker_gone(lock, now)))
            return lock;
        earliest = lock->way.trailer.asked_at_ms < earliest->way.trailer.asked_at_ms ? lock : earliest;
    }
    return earliest->way.trailer.asked_at_ms < way->trailer.asked_at_ms ? earliest : NULL;
}

static struct hddp_lock *find_newest_lock(struct hddp *hddp)
{
    struct hddp_lock *newest = hddp->locks;

    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS; lock++)
        newest = lock->taken_at > newest->taken_at ? lock : newest;
    return newest->is_used ? newest : NULL;
}

/* Without numbers, another request from the locked neighbour is another round, as in the paper. One that has
 * been round a loop has counted more devices. */
static enum copy judge(const struct hddp_lock *lock, const struct hddp_way *way, uint16_t count,
                       bool is_signed, uint64_t now)
{
    uint32_t round = way->trailer.round;

    if (!lock)
        return COPY_FIRST;
    if (round != 0 && round == lock->way.trailer.round)
        return COPY_LATE;
    /* A signed request of an earlier round is a recording, however long it has been. */
    if (now - lock->taken_at >= LOCK_NS && !is_signed)
        return COPY_FIRST;
    if (round != 0)
        return (int32_t)(round - lock->way.trailer.round) > 0 ? COPY_FIRST : COPY_STALE;
    if (way->port != lock->way.port || way->neighbour != lock->way.neighbour)
        return COPY_LATE;
    return count <= lock->count ? COPY_FIRST : COPY_STALE;
}

/* One that does not list us gets the benefit of the doubt once: it may not have had the chance to hear us. */
static bool may_hear_us(struct hddp_neighbour *sender, const struct hddp_port *port,
                        const struct hddp_frame *request)
{
    bool is_left_out = hddp_neighbours_look_up(request, port->mac) == HDDP_NOT_LISTED;
    bool is_deaf = is_left_out && sender && sender->has_been_tried;

    if (sender)
        sender->has_been_tried = is_left_out;
    return !is_deaf;
}

static bool may_reach_others(const struct hddp *hddp, const struct hddp_port *port,
                             const struct hddp_way *way)
{
    const struct hddp_neighbours *neighbours = &port->neighbours;

    if (!port->is_live || !port->is_wireless)
        return port->is_live && port != way->port;
    return !hddp->settings.hello_ms || neighbours->count > 1 ||
           (neighbours->count == 1 && (port != way->port || neighbours->items[0].mac != way->neighbour));
}

/* On a cable, a request without a trailer goes on as it came. On the air the source must be this hop's, and
 * so the asker moves to a trailer. */
static void pass_on(struct hddp *hddp, const struct hddp_way *way, struct hddp_port *port,
                    struct hddp_frame *request, uint64_t now)
{
    request->has_trailer = way->has_trailer || port->is_wireless;
    request->source = request->has_trailer ? 0 : way->neighbour;
    request->destination = HDDP_BROADCAST;
    request->trailer = way->trailer;
    request->trailer.hops = request->count;
    request->notes_size = 0;
    hddp_neighbours_list(&port->neighbours, request, now);
    if (port == way->port)
        store_be(hddp_frame_add_note(request, HDDP_NOTE_PARENT, ETH_ALEN), ETH_ALEN, way->neighbour);
    hddp_reply_transmit(hddp, port, request);
}

static void take_lock(struct hddp *hddp, struct hddp_lock *lock, const struct hddp_way *way,
                      struct hddp_frame *request, uint64_t now)
{
    /* Rounds that come faster than the time-out must not put it off for ever. */
    uint64_t reply_at =
        MIN(now + hddp->settings.timeout_ms * NS_PER_MS, lock->is_used ? lock->reply_at : CLOCK_NEVER);
    bool has_asked = false;
    struct hddp_port *port;

    *lock = (struct hddp_lock){true, *way, request->count++, now, reply_at};
    TAILQ_FOREACH (port, &hddp->ports, siblings) {
        hddp_hello_forget_silent(hddp, port, now);
        if (may_reach_others(hddp, port, way)) {
            pass_on(hddp, way, port, request, now);
            has_asked = true;
        }
    }
    if (!has_asked)
        hddp_reply_to_lock(hddp, lock, now);
}

static void receive_request(struct hddp *hddp, struct hddp_port *port, struct hddp_neighbour *sender,
                            struct hddp_frame *request, uint64_t now)
{
    struct hddp_way way = {port, request->source, request->form, request->has_trailer, request->trailer};
    bool is_mutual = may_hear_us(sender, port, request);
    struct hddp_lock *lock;
    enum copy copy;

    way.trailer.asker = way.has_trailer ? way.trailer.asker : request->source;
    lock = find_lock(hddp, way.trailer.asker);
    /* Another asker's first round may have used up the doubt, and each keeps its own list for a switch. */
    is_mutual |= !lock;
    copy = judge(lock, &way, request->count, has_keys(hddp), now);
    if (hddp_frame_names_parent(request, port->mac))
        return;
    if (copy == COPY_STALE)
        hddp->counters.drops[HDDP_DROP_STALE]++;
    else if (copy == COPY_LATE || !is_mutual)
        hddp_reply_to_copy(hddp, &way);
    else if (request->count > HDDP_MAX_HOPS)
        hddp->counters.drops[HDDP_DROP_TOO_FAR]++;
    else if (lock ||
             (lock = has_keys(hddp) ? find_outdated_lock(hddp, &way, now) : find_spare_lock(hddp, now)))
        take_lock(hddp, lock, &way, request, now);
    else
        hddp->counters.drops[HDDP_DROP_TABLE_FULL]++;
}

static void receive_reply(struct hddp *hddp, const struct hddp_port *port, struct hddp_frame *reply,
                          uint64_t now)
{
    bool is_to_us = reply->destination == port->mac;
    struct hddp_lock *lock = find_lock(hddp, reply->has_trailer ? reply->trailer.asker : reply->destination);

    /* It was overheard. Only on a cable is a reply addressed to the asker rather than to the next hop. */
    if (!is_to_us && (reply->has_trailer || port->is_wireless || (lock && lock->way.port == port)))
        return;
    if (!lock && is_to_us && !reply->has_trailer)
        lock = find_newest_lock(hddp);
    if (!lock)
        hddp->counters.drops[HDDP_DROP_NO_ROUTE]++;
    else if (has_keys(hddp) && (int32_t)(lock->way.trailer.round - reply->trailer.round) >= HDDP_FRESH_ROUNDS)
        hddp->counters.drops[HDDP_DROP_STALE]++;
    else
        hddp_reply_relay(hddp, lock, port, reply, now);
}

void hddp_receive(struct hddp *hddp, struct hddp_port *port, const uint8_t *bytes, size_t size, uint64_t now)
{
    struct hddp_neighbour *sender = NULL;
    struct hddp_frame frame;

    if (!hddp_frame_decode(bytes, size, &frame)) {
        hddp->counters.drops[HDDP_DROP_MALFORMED]++;
        return;
    }
    if (!hddp_keys_accept(&hddp->settings.keys, &frame, bytes)) {
        hddp->counters.drops[HDDP_DROP_UNAUTHENTIC]++;
        return;
    }
    /* An access point sends a station's broadcasts back to it. */
    if (!port->is_live || (port->is_wireless && frame.source == port->mac))
        return;
    hddp->counters.received[frame.opcode]++;
    hddp_hello_forget_silent(hddp, port, now);
    if (frame.has_trailer || frame.opcode == HDDP_REPLY) {
        sender = hddp_neighbours_hear(&port->neighbours, &frame, now);
        hddp->counters.from_surplus_neighbours += !sender;
    }
    if (frame.opcode == HDDP_REQUEST)
        receive_request(hddp, port, sender, &frame, now);
    else if (frame.opcode == HDDP_REPLY)
        receive_reply(hddp, port, &frame, now);
    else
        hddp_hello_receive(hddp, port, sender, &frame, now);
}

uint64_t hddp_run(struct hddp *hddp, uint64_t now)
{
    uint64_t deadline = CLOCK_NEVER;
    struct hddp_port *port;

    for (struct hddp_lock *lock = hddp->locks; lock < hddp->locks + HDDP_MAX_LOCKS && lock->is_used; lock++) {
        if (now >= lock->reply_at)
            hddp_reply_to_lock(hddp, lock, now);
        deadline = MIN(deadline, lock->reply_at);
    }
    TAILQ_FOREACH (port, &hddp->ports, siblings) {
        uint64_t hello_at = hddp_hello_run(hddp, port, now);

        deadline = MIN(deadline, hello_at);
    }
    return deadline;
}

const char *hddp_drop_name(enum hddp_drop reason)
{
    static const char *const names[HDDP_DROP_REASONS] = {
        "malformed", "stale", "no_route", "too_far", "cut_short", "table_full", "over_rate", "unauthentic"};

    return names[reason];
}
