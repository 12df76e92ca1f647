#include "ports/port_queues.h"

#include "base/rcu.h"
#include "pipeline/output.h"
#include "ports/workers/workers.h"

bool port_queues_set(struct switch_port *port, const struct queue_spec *spec, struct error *error)
{
    bool has_room;

    rcu_pause_readers();
    if (!port->shaper) {
        port->shaper = shaper_create(port->port.number, clock_now_ns());
        workers_add_shaper(port->workers, port);
    }
    has_room = shaper_set(port->shaper, spec, clock_now_ns());
    workers_note_shaper_change(port->workers);
    rcu_resume_readers();
    return has_room || ERROR_SET(error, "port %u has %d queues already; remove one first", port->port.number,
                                 SHAPER_MAX_QUEUES);
}

bool port_queues_remove(struct switch_port *port, uint32_t id, struct pipeline *control)
{
    struct shaper_queue *queue = port->shaper ? shaper_find(port->shaper, id) : NULL;

    if (!port->shaper || (!queue && id != QUEUE_ID_ALL))
        return false;
    rcu_pause_readers();
    if (queue) {
        shaper_remove(port->shaper, queue);
        workers_note_shaper_change(port->workers);
    } else {
        workers_remove_shaper(port->workers, port);
        output_count_drops(control, &port->port, DROP_QUEUE_FULL, shaper_destroy(port->shaper));
        port->shaper = NULL;
    }
    rcu_resume_readers();
    return true;
}
