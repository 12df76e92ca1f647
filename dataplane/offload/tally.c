#include "offload/tally.h"

#include "tables/flow.h"

static struct port_worker *port_worker_of(const struct tally *tally, const struct switch_port *port)
{
    return &port->port.per_worker[tally->control->worker_id];
}

static void add_twice(struct counter *whole, struct total *part, struct total more)
{
    counter_add(whole, more.packets, more.bytes);
    part->packets += more.packets;
    part->bytes += more.bytes;
}

void tally_flow(const struct tally *tally, struct flow *flow, struct total more)
{
    struct table_counters *counters = tally->control->counters;

    if (more.packets == 0 && more.bytes == 0)
        return; /* the counter's page may never have been touched */
    counter_add(&counters->by_rule[flow->entry.rule], more.packets, more.bytes);
    count_add(&counters->by_table[flow->table].lookups, more.packets);
    flow->image->offloaded_packets += more.packets;
}

void tally_bucket(const struct tally *tally, const struct group_body *group, unsigned counter,
                  struct total more)
{
    counter_add(&group_body_counters(group, tally->control->worker_id)[counter], more.packets, more.bytes);
}

void tally_received(const struct tally *tally, struct switch_port *port, struct total more)
{
    add_twice(&port_worker_of(tally, port)->received, &port->offloaded_in, more);
}

void tally_sent(const struct tally *tally, struct switch_port *port, struct total more)
{
    add_twice(&port_worker_of(tally, port)->sent, &port->offloaded_out, more);
}

void tally_dropped(const struct tally *tally, struct switch_port *port, enum drop reason, uint64_t packets)
{
    if (port)
        count_add(&port_worker_of(tally, port)->send_drops, packets);
    count_add(&tally->control->drops[reason], packets);
}
