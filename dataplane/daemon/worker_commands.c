#include "daemon/worker_commands.h"

#include <math.h>

#include "lib/memory.h"

static struct balancer *balancer_of(void *context)
{
    return port_manager_balancer(((struct command_context *)context)->datapath->ports);
}

static json_t *number_or_null(int number)
{
    return number >= 0 ? json_integer(number) : json_null();
}

static json_t *with_load(json_t *object, const struct load *load)
{
    json_object_set_new(object, "busy_percent", json_integer(llround(100 * load->busy_share)));
    json_object_set_new(object, "pps", json_integer(llround(load->packets_per_second)));
    json_object_set_new(object, "cycles_per_packet",
                        load->cycles_per_packet > 0 ? json_integer(llround(load->cycles_per_packet))
                                                    : json_null());
    return object;
}

static void list_queues(const struct port_list *ports, int worker, json_t *list)
{
    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);
        const struct receive_queues *queues = port->receive_queues;

        for (unsigned j = 0; j < queues->count; j++) {
            const struct receive_queue *queue = queues->items[j];

            if (queue->worker == worker)
                json_array_append_new(
                    list, with_load(json_pack("{si si so si sb}", "worker", worker, "port", port->port.number,
                                              "name", control_socket_string(port->spec.name), "queue", j,
                                              "pinned", queue->pinned_to != NO_WORKER),
                                    &queue->load));
        }
    }
}

json_t *worker_commands_show(void *context, struct control_call *call)
{
    const struct datapath *datapath = ((struct command_context *)context)->datapath;
    const struct workers *workers = port_manager_workers(datapath->ports);
    json_t *list = json_array();
    json_t *queues = json_array();

    balancer_measure(balancer_of(context));
    for (unsigned worker = 0; worker < workers_count(workers); worker++) {
        const struct worker_facts facts = workers_describe(workers, worker);

        json_array_append_new(
            list, with_load(json_pack("{si so so}", "worker", worker, "cpu", number_or_null(facts.cpu),
                                      "numa_node", number_or_null(facts.numa_node)),
                            balancer_load(balancer_of(context), worker)));
        list_queues(datapath_ports(datapath), (int)worker, queues);
    }
    return json_pack("{so so}", "workers", list, "queues", queues);
}

/* The arguments are a port and one of its queues. A guest's queue stays pinned while the guest is away. */
static struct receive_queue *find_queue(void *context, struct control_call *call)
{
    const struct switch_port *port = command_context_find_port(context, call, 0);
    const struct receive_queues *queues = port ? port->receive_queues : NULL;
    unsigned index;

    if (!port)
        return NULL;
    if (text_to_number(control_call_argument(call, 1), 0, queues->count - 1, &index, &call->error))
        return queues->items[index];
    error_prefix(&call->error, "the queue of port %u", port->port.number);
    return NULL;
}

json_t *worker_commands_pin(void *context, struct control_call *call)
{
    const struct workers *workers =
        port_manager_workers(((struct command_context *)context)->datapath->ports);
    struct receive_queue *queue = find_queue(context, call);
    unsigned worker;

    if (!queue || !(text_to_number(control_call_argument(call, 2), 0, workers_count(workers) - 1, &worker,
                                   &call->error) ||
                    ERROR_WRAP(&call->error, "the worker")))
        return NULL;
    balancer_pin(balancer_of(context), queue, (int)worker);
    return json_object();
}

json_t *worker_commands_unpin(void *context, struct control_call *call)
{
    struct receive_queue *queue = find_queue(context, call);

    if (!queue)
        return NULL;
    balancer_pin(balancer_of(context), queue, NO_WORKER);
    return json_object();
}

json_t *worker_commands_rebalance(void *context, struct control_call *call)
{
    return json_pack("{si}", "moved", balancer_rebalance(balancer_of(context)));
}
