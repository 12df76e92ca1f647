#include "protocols/etdp/etdp_round.h"

#include "lib/clock.h"
#include "lib/memory.h"

/* A neighbour that keeps announcing new rounds cannot make the node flood faster than this. */
#define MIN_GAP_NS (50 * NS_PER_MS)

/* Only a node's first round waits for ports that have no neighbour, since hosts never answer. */
#define STRANGER_WAIT_NS (250 * NS_PER_MS)
#define MAX_WAIT_NS NS_PER_SECOND

void etdp_round_take_records(struct etdp *etdp, struct reader records, bool is_urgent, uint64_t now)
{
    struct etdp_record record;

    for (const uint8_t *start = records.at; records.left > 0 && etdp_record_read(&records, &record);
         start = records.at) {
        if (!etdp_is_root(etdp)) {
            etdp->is_urgent |= is_urgent;
            if (!etdp_reports_add(&etdp->reports, &record, start, records.at - start))
                etdp->counters.drops[ETDP_DROP_TABLE_FULL]++;
        } else if (etdp->tenant && etdp->tenant->on_record) {
            etdp->tenant->on_record(etdp->tenant, &record, now);
        }
    }
}

void etdp_round_resend(struct etdp *etdp, uint64_t serial, bool is_answer)
{
    struct etdp_reports *reports = &etdp->reports;
    const void *last_before = TAILQ_LAST(&reports->unsent, etdp_report_list);

    etdp_reports_settle(reports, serial, is_answer);
    etdp->is_urgent |= TAILQ_LAST(&reports->unsent, etdp_report_list) != last_before;
}

static uint8_t link_flags(const struct etdp_port *port)
{
    return etdp_port_is_drained(port) * ETDP_LINK_DRAINED |
           etdp_port_loses_long_frames(port) * ETDP_LINK_LOSES_LONG_FRAMES |
           (port->addressing.from_port != 0) * ETDP_LINK_SHARED | port->is_tunnel * ETDP_LINK_TUNNEL;
}

static unsigned list_links(const struct etdp *etdp, struct etdp_reported_link **links)
{
    const struct etdp_port *port;
    unsigned n = 0;

    TAILQ_FOREACH (port, &etdp->ports, siblings)
        n++;
    *links = memory_zeroed((n + 1) * sizeof **links);
    n = 0;
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        const struct etdp_link *link = &port->link;

        if (link->has_neighbour && n < ETDP_MAX_LINKS)
            (*links)[n++] = (struct etdp_reported_link){link->peer.node,  port->number,
                                                        link->peer.port,  etdp_link_delay_us(link),
                                                        link_flags(port), port->addressing.from_port};
    }
    return n;
}

static void report_self(struct etdp *etdp, uint64_t now)
{
    struct etdp_summary summary = {.id = etdp->settings.id,
                                   .dpid = etdp->settings.dpid,
                                   .kind = etdp->settings.kind,
                                   .boot = etdp->boot,
                                   .version = ++etdp->version,
                                   .tree = etdp->tree,
                                   .period_ms = etdp->period_ms,
                                   .parent_port = etdp->parent ? etdp->parent->number : 0,
                                   .failed_port = etdp->failed_port,
                                   .flags = etdp->flags};
    struct etdp_reported_link *links;
    unsigned n_links = list_links(etdp, &links);
    struct etdp_record_writer writer = {&summary, links, n_links};
    struct etdp_details details = {0};
    uint8_t bytes[ETDP_MAX_PART_SIZE];

    if (etdp->describe)
        etdp->describe(etdp, &details, now);
    writer.details = (struct reader){details.bytes, details.size};
    for (size_t size; (size = etdp_record_write(&writer, bytes)) > 0;)
        etdp_round_take_records(etdp, (struct reader){bytes, size}, false, now);
    free(details.bytes);
    free(links);
    etdp->has_changed = false;
    etdp->failed_port = 0;
}

static void follow_parent(struct etdp *etdp)
{
    const struct etdp_position *above = &etdp->parent->seen;

    if (etdp_tree_equals(above->tree, etdp->tree) && !etdp_is_later(above->round, etdp->round))
        return;
    etdp->tree = above->tree;
    etdp->round = above->round;
    etdp->period_ms = above->period_ms;
    etdp->round_is_due = true;
}

static uint64_t longest_wait_ns(const struct etdp *etdp)
{
    return MIN(MAX_WAIT_NS, etdp->period_ms * NS_PER_MS / 2);
}

static void begin(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *port;

    etdp->round_is_due = false;
    etdp->is_collecting = true;
    etdp->round_began_at = now;
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (!port->is_live || port == etdp->parent)
            continue;
        port->owes_request = true;
        if (port->link.has_neighbour)
            port->holds_round_until = CLOCK_NEVER;
        else if (!etdp->knows_neighbours)
            port->holds_round_until = now + STRANGER_WAIT_NS;
    }
}

static bool holds_round(struct etdp *etdp, struct etdp_port *port, uint64_t now)
{
    const struct etdp_position *seen = &port->seen;

    if (!port->owes_request && !port->link.awaited)
        port->holds_round_until = 0;
    if (!etdp_has_reached(etdp, port->holds_round_until, now))
        return true;
    if (!seen->is_child)
        return false;
    if (!etdp_tree_equals(seen->tree, etdp->tree) || etdp_is_later(etdp->round, seen->round))
        return true;
    return seen->round == etdp->round && !seen->has_reported;
}

static bool has_heard_everyone(struct etdp *etdp, uint64_t now)
{
    struct etdp_port *port;
    bool is_held = false;

    TAILQ_FOREACH (port, &etdp->ports, siblings)
        is_held |= holds_round(etdp, port, now);
    return !is_held || etdp_has_reached(etdp, etdp->round_began_at + longest_wait_ns(etdp), now);
}

/* The period doubles with each round in which nothing changes, and any change brings it back at once. */
static void lead(struct etdp *etdp, uint64_t now)
{
    const struct etdp_settings *settings = &etdp->settings;

    if (etdp->is_disturbed)
        etdp->period_ms = settings->period_ms;
    if (etdp->round_is_due || now < etdp->round_began_at + etdp->period_ms * NS_PER_MS)
        return;
    if (!etdp->is_disturbed)
        etdp->period_ms = MAX(settings->period_ms, MIN(2 * etdp->period_ms, settings->max_period_ms));
    etdp->is_disturbed = false;
    etdp->round++;
    etdp->round_is_due = true;
}

static void start_due_round(struct etdp *etdp, uint64_t now)
{
    if (etdp_is_root(etdp))
        lead(etdp, now);
    else
        follow_parent(etdp);
    if (etdp->round_is_due &&
        (etdp->round_began_at == 0 || etdp_has_reached(etdp, etdp->round_began_at + MIN_GAP_NS, now)))
        begin(etdp, now);
    if (etdp_is_root(etdp))
        etdp_has_reached(etdp, etdp->round_began_at + etdp->period_ms * NS_PER_MS, now);
}

void etdp_round_advance(struct etdp *etdp, uint64_t now)
{
    bool was_open;

    if (!etdp_is_attached(etdp))
        return;
    start_due_round(etdp, now);
    was_open = etdp_round_is_open(etdp);
    if (etdp->is_collecting && has_heard_everyone(etdp, now)) {
        etdp->is_collecting = false;
        etdp->knows_neighbours = true;
        etdp->has_changed = true;
    }
    /* A change must not wait at an ancestor whose round is still open. */
    etdp->is_urgent |= etdp->has_changed && !was_open && !etdp_round_is_open(etdp);
    if (etdp->has_changed && (etdp->is_urgent || !etdp_round_is_open(etdp) || etdp_is_root(etdp)))
        report_self(etdp, now);
}
