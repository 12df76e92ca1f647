#include "ports/workers/switch_port.h"

#include "base/rcu.h"
#include "lib/clock.h"
#include "lib/memory.h"

static unsigned count_workers(const struct switch_port *port)
{
    return port->n_workers + 1;
}

struct switch_port *switch_port_create(const struct port_spec *spec, unsigned n_workers)
{
    struct switch_port *port = memory_aligned(sizeof *port);

    port->n_workers = n_workers;
    port->spec = *spec;
    port->receive_queues = memory_zeroed(sizeof(struct receive_queues));
    port->created_ns = clock_now_ns();
    port->faults = PORT_FAULT_CARRIER;
    STAILQ_INIT(&port->agent_traffic.unsent);
    port->port.number = spec->number;
    port->port.per_worker = memory_aligned(count_workers(port) * sizeof *port->port.per_worker);
    /* Beside a system call parsing is free, and it counts every malformed frame. */
    port->port.least_depth = port_kind_is_linux(spec->kind) ? PARSE_ALL : PARSE_NOTHING;
    return port;
}

void switch_port_destroy(struct switch_port *port)
{
    agent_traffic_discard(&port->agent_traffic);
    for (unsigned i = 0; i < port->receive_queues->count; i++)
        free(port->receive_queues->items[i]);
    free(port->receive_queues);
    free(port->claim);
    free(port->port.per_worker);
    free(port);
}

struct receive_queue *switch_port_receive_queue(struct switch_port *port, unsigned index)
{
    struct receive_queues *old = port->receive_queues;
    struct receive_queues *grown;

    if (index < old->count)
        return old->items[index];
    grown = memory_zeroed(sizeof *grown + (index + 1) * sizeof(struct receive_queue *));
    memcpy(grown->items, old->items, old->count * sizeof(struct receive_queue *));
    for (grown->count = old->count; grown->count <= index; grown->count++) {
        struct receive_queue *queue = grown->items[grown->count] = memory_aligned(sizeof *queue);

        *queue = (struct receive_queue){
            .port = port, .index = grown->count, .worker = NO_WORKER, .pinned_to = NO_WORKER};
    }
    PUBLISH(&port->receive_queues, grown);
    rcu_defer(free, old);
    return grown->items[index];
}

bool switch_port_set_fault(struct switch_port *port, enum port_fault fault, bool is_present,
                           struct tables *tables)
{
    unsigned old =
        is_present ? atomic_fetch_or(&port->faults, fault) : atomic_fetch_and(&port->faults, ~fault);
    unsigned faults;

    if (is_present == ((old & fault) != 0))
        return false;
    if (is_present && fault & PORT_FAULTS_OF_LINK)
        port->link_has_failed = true;
    port->n_failures += fault != PORT_FAULT_DRAINED && (old & ~PORT_FAULT_DRAINED) == 0;
    /* Again if another thread has come in between. */
    do {
        faults = port->faults;
        port->port.live = (faults & ~PORT_FAULT_DRAINED) == 0;
        port->port.is_favoured = faults == 0;
    } while (faults != port->faults);
    /* Cached paths have chosen their buckets by the ports that were live. */
    version_advance(&tables->version);
    return true;
}

void switch_port_add_statistics(const struct switch_port *port, struct port_statistics *statistics)
{
    struct device_losses losses = port->earlier_losses;
    struct device *device = port->device;

    if (device && device->ops->add_losses)
        device->ops->add_losses(device, &losses);
    statistics->receive_drops += losses.receive_drops;
    statistics->receive_errors += losses.receive_errors;
    statistics->send_errors += losses.send_errors;
    for (const struct port_worker *own = port->port.per_worker;
         own < port->port.per_worker + count_workers(port); own++) {
        total_add(&statistics->received, &own->received);
        total_add(&statistics->sent, &own->sent);
        statistics->receive_drops += count_read(&own->receive_drops);
        statistics->receive_errors += count_read(&own->malformed);
        statistics->send_drops += count_read(&own->send_drops);
    }
}

void switch_port_read_statistics(const struct switch_port *port, struct port_statistics *statistics)
{
    *statistics = (struct port_statistics){0};
    switch_port_add_statistics(port, statistics);
}
