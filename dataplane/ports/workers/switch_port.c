#include "ports/workers/switch_port.h"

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
    port->created_ns = clock_now_ns();
    port->faults = PORT_FAULT_CARRIER;
    STAILQ_INIT(&port->agent_traffic.unsent);
    port->port.number = spec->number;
    port->port.per_worker = memory_aligned(count_workers(port) * sizeof *port->port.per_worker);
    /* Beside a system call parsing is free, and it counts every malformed frame. */
    port->port.least_depth = spec->kind == PORT_KIND_DPDK ? PARSE_NOTHING : PARSE_ALL;
    return port;
}

void switch_port_destroy(struct switch_port *port)
{
    agent_traffic_discard(&port->agent_traffic);
    free(port->claim);
    free(port->port.per_worker);
    free(port);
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
    port->n_failures += old == 0;
    /* Again if another thread has come in between. */
    do {
        faults = port->faults;
        port->port.live = faults == 0;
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
