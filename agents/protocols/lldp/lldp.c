#include "protocols/lldp/lldp.h"

#include <stdio.h>

#include "protocols/hddp/hddp_frame.h"

/* The standard's msgTxInterval, msgTxHold, msgFastTx and txFastInit. */
#define INTERVAL_SECONDS 30
#define HOLD 4
#define FAST_INTERVAL_NS NS_PER_SECOND
#define FAST_FRAMES 4

/* Received on each port. */
#define FRAMES_PER_SECOND 100
#define FRAME_BURST (2 * LLDP_MAX_NEIGHBOURS)

void lldp_init(struct lldp *lldp, const struct lldp_settings *settings)
{
    *lldp = (struct lldp){*settings, .expiry_at = CLOCK_NEVER};
    TAILQ_INIT(&lldp->ports);
}

void lldp_add_port(struct lldp *lldp, struct lldp_port *port, uint64_t now)
{
    token_bucket_init(&port->allowance, FRAMES_PER_SECOND, FRAME_BURST, now);
    TAILQ_INSERT_TAIL(&lldp->ports, port, siblings);
}

void lldp_remove_port(struct lldp *lldp, struct lldp_port *port)
{
    attached_device_remove_on_port(lldp->settings.table, port->number, ATTACHED_BY_LLDP);
    TAILQ_REMOVE(&lldp->ports, port, siblings);
}

static void send_soon(struct lldp_port *port, unsigned n_frames, uint64_t now)
{
    port->n_fast = MAX(port->n_fast, n_frames);
    port->send_at = MAX(now, port->may_send_at);
}

void lldp_set_up(struct lldp *lldp, struct lldp_port *port, bool is_up, uint64_t now)
{
    if (is_up == port->is_up)
        return;
    port->is_up = is_up;
    port->ignores_neighbours = false;
    if (is_up)
        send_soon(port, FAST_FRAMES, now);
    else
        attached_device_remove_on_port(lldp->settings.table, port->number, ATTACHED_BY_LLDP);
}

void lldp_ignore_neighbours(struct lldp *lldp, struct lldp_port *port)
{
    if (!port->ignores_neighbours)
        attached_device_remove_on_port(lldp->settings.table, port->number, ATTACHED_BY_LLDP);
    port->ignores_neighbours = true;
}

static void announce(struct lldp *lldp, struct lldp_port *port, uint16_t ttl_seconds)
{
    const struct lldp_settings *settings = &lldp->settings;
    struct lldp_frame frame = {*port->mac, settings->id, ttl_seconds, settings->capabilities,
                               .addresses = *settings->addresses};
    uint8_t bytes[ETH_FRAME_LEN];

    snprintf(frame.name, sizeof frame.name, "%s", settings->name);
    snprintf(frame.port_name, sizeof frame.port_name, "%s", port->name);
    lldp->counters.sent++;
    settings->send(port, bytes, lldp_frame_encode(&frame, bytes));
}

void lldp_leave(struct lldp *lldp, struct lldp_port *port)
{
    if (port->is_up && lldp->settings.send)
        announce(lldp, port, 0);
    lldp_set_up(lldp, port, false, 0);
}

void lldp_note_change(struct lldp *lldp, uint64_t now)
{
    struct lldp_port *port;

    TAILQ_FOREACH (port, &lldp->ports, siblings)
        send_soon(port, 1, now);
}

static uint16_t choose_type(uint16_t capabilities)
{
    if (capabilities & (LLDP_REPEATER | LLDP_BRIDGE | LLDP_ACCESS_POINT))
        return HDDP_TYPE_BRIDGE;
    return capabilities & LLDP_ROUTER ? HDDP_TYPE_GATEWAY : HDDP_TYPE_HOST;
}

static struct attached_device describe_sender(const struct lldp_frame *frame, uint16_t port, uint64_t now)
{
    struct attached_device device = {.id = frame->chassis,
                                     .port = port,
                                     .type = choose_type(frame->capabilities),
                                     .source = ATTACHED_BY_LLDP,
                                     .addresses = frame->addresses,
                                     .seen_at = now,
                                     .mac = frame->source,
                                     .expires_at = now + frame->ttl_seconds * NS_PER_SECOND};

    memcpy(device.name, frame->name, sizeof device.name);
    memcpy(device.port_name, frame->port_name, sizeof device.port_name);
    return device;
}

/* Finds the sender's entry, and counts the port's LLDP neighbours. An entry that the neighbour table gave for
 * the same device makes way. */
static struct attached_device *look_up(struct attached_table *table, const struct attached_device *sender,
                                       unsigned *n_neighbours)
{
    struct attached_device *found = NULL;

    for (struct attached_device *device = TAILQ_FIRST(table->devices), *next; device; device = next) {
        next = TAILQ_NEXT(device, siblings);
        if (device->port == sender->port && device->source == ATTACHED_BY_LLDP) {
            found = device->id == sender->id ? device : found;
            ++*n_neighbours;
        } else if (device->port == sender->port && (device->id == sender->id || device->id == sender->mac)) {
            attached_device_remove(table, device);
        }
    }
    return found;
}

static void learn(struct lldp *lldp, struct lldp_port *port, const struct lldp_frame *frame, uint64_t now)
{
    struct attached_table *table = lldp->settings.table;
    struct attached_device sender = describe_sender(frame, port->number, now);
    unsigned n_neighbours = 0;
    struct attached_device *known = look_up(table, &sender, &n_neighbours);

    if (frame->ttl_seconds == 0) {
        if (known)
            attached_device_remove(table, known);
        return;
    }
    lldp->expiry_at = MIN(lldp->expiry_at, sender.expires_at);
    if (known)
        table->has_changed |= attached_device_update(known, &sender);
    else if (n_neighbours < LLDP_MAX_NEIGHBOURS && attached_device_add(table, &sender))
        send_soon(port, FAST_FRAMES, now);
    else
        lldp->counters.drops[LLDP_DROP_TABLE_FULL]++;
}

void lldp_receive(struct lldp *lldp, struct lldp_port *port, const uint8_t *bytes, size_t size, uint64_t now)
{
    struct lldp_frame frame;

    if (!token_bucket_take(&port->allowance, 1, now)) {
        lldp->counters.drops[LLDP_DROP_OVER_RATE]++;
    } else if (!lldp_frame_decode(bytes, size, &frame)) {
        lldp->counters.drops[LLDP_DROP_MALFORMED]++;
    } else if (!port->is_up || port->ignores_neighbours || frame.is_probe ||
               frame.chassis == lldp->settings.id) {
        lldp->counters.drops[LLDP_DROP_IGNORED]++;
    } else {
        lldp->counters.received++;
        learn(lldp, port, &frame, now);
    }
}

static void expire(struct lldp *lldp, uint64_t now)
{
    struct attached_table *table = lldp->settings.table;

    lldp->expiry_at = CLOCK_NEVER;
    for (struct attached_device *device = TAILQ_FIRST(table->devices), *next; device; device = next) {
        next = TAILQ_NEXT(device, siblings);
        if (device->source != ATTACHED_BY_LLDP)
            continue;
        if (now >= device->expires_at)
            attached_device_remove(table, device);
        else
            lldp->expiry_at = MIN(lldp->expiry_at, device->expires_at);
    }
}

static uint64_t run_port(struct lldp *lldp, struct lldp_port *port, uint64_t now)
{
    if (port->is_up && now >= port->send_at) {
        port->n_fast -= port->n_fast > 0;
        port->may_send_at = now + FAST_INTERVAL_NS;
        port->send_at = port->n_fast ? port->may_send_at : now + INTERVAL_SECONDS * NS_PER_SECOND;
        announce(lldp, port, INTERVAL_SECONDS * HOLD + 1);
    }
    return port->is_up ? port->send_at : CLOCK_NEVER;
}

uint64_t lldp_run(struct lldp *lldp, uint64_t now)
{
    uint64_t deadline;
    struct lldp_port *port;

    if (now >= lldp->expiry_at)
        expire(lldp, now);
    deadline = lldp->expiry_at;
    if (!lldp->settings.send)
        return deadline;
    TAILQ_FOREACH (port, &lldp->ports, siblings) {
        uint64_t for_port = run_port(lldp, port, now);

        deadline = MIN(deadline, for_port);
    }
    return deadline;
}

const char *lldp_drop_name(enum lldp_drop reason)
{
    static const char *const names[LLDP_DROP_REASONS] = {"malformed", "ignored", "table_full", "over_rate"};

    return names[reason];
}
