#include "daemon/commands.h"

#include "daemon/capture_command.h"
#include "daemon/offload_status.h"
#include "daemon/port_commands.h"
#include "daemon/status.h"
#include "daemon/table_commands.h"
#include "daemon/table_dumps.h"
#include "daemon/trace_command.h"
#include "daemon/worker_commands.h"
#include "node/agent_status.h"
#include "node/key_command.h"
#include "state/store.h"

static json_t *reset_generation(void *context, struct control_call *call)
{
    server_state(((struct command_context *)context)->server)->has_generation = false;
    return json_object();
}

static json_t *show(void *context, struct control_call *call)
{
    const struct store *store = ((struct command_context *)context)->store;
    json_t *status = status_show(context, call);

    if (store)
        json_object_set_new(status, "state", store_describe(store));
    return status;
}

static json_t *reload(void *context, struct control_call *call)
{
    return daemon_reload(((struct command_context *)context)->daemon, &call->error) ? json_object() : NULL;
}

static json_t *show_agents(void *context, struct control_call *call)
{
    struct agent *agent = ((struct command_context *)context)->datapath->agent;

    if (!agent)
        error_format(&call->error,
                     "this switch runs no agents; start it with --controller inband, --protocols or --bfd");
    return agent ? agent_status(agent) : NULL;
}

static json_t *change_key(void *context, struct control_call *call)
{
    const struct command_context *parts = context;

    return key_command_change(parts->datapath->agent, options_given_find(&parts->settings->given, "key-file"),
                              call);
}

const struct control_command commands[] = {
    {"show", show, 0, 0, .only_reads = true},
    {"counters", status_counters, 0, 0, .only_reads = true},
    {"offload", offload_status_show, 0, 0, .only_reads = true},
    {"agents", show_agents, 0, 0, .only_reads = true},
    AGENT_STATUS_ROOT_COMMAND_ROWS,
    {"add-port", port_commands_add, 1, 1},
    {"del-port", port_commands_delete, 1, 1},
    {"drain", port_commands_drain, 1, 1},
    {"undrain", port_commands_undrain, 1, 1},
    {"change-key", change_key, 0, 2},
    {"devices", status_devices, 0, 0, .only_reads = true},
    {"workers", worker_commands_show, 0, 0, .only_reads = true},
    {"pin-rxq", worker_commands_pin, 3, 3},
    {"unpin-rxq", worker_commands_unpin, 2, 2},
    {"rebalance", worker_commands_rebalance, 0, 0},
    {"set-queue", port_commands_set_queue, 1, 1},
    {"del-queue", port_commands_delete_queue, 1, 1},
    {"dump-queues", port_commands_dump_queues, 0, 0, .only_reads = true},
    {"add-flow", table_commands_add_flow, 1, 1},
    {"add-flows", table_commands_add_flows, 1, 1},
    {"mod-flows", table_commands_modify_flows, 1, 1},
    {"del-flows", table_commands_delete_flows, 0, 1},
    {"dump-flows", table_dumps_flows, 0, 1, .only_reads = true},
    {"add-group", table_commands_add_group, 1, 1},
    {"add-groups", table_commands_add_groups, 1, 1},
    {"mod-group", table_commands_modify_group, 1, 1},
    {"insert-buckets", table_commands_insert_buckets, 1, 1},
    {"remove-buckets", table_commands_remove_buckets, 1, 1},
    {"del-groups", table_commands_delete_groups, 0, 1},
    {"dump-groups", table_dumps_groups, 0, 1, .only_reads = true},
    {"add-meter", table_commands_add_meter, 1, 1},
    {"add-meters", table_commands_add_meters, 1, 1},
    {"mod-meter", table_commands_modify_meter, 1, 1},
    {"del-meters", table_commands_delete_meters, 0, 1},
    {"dump-meters", table_dumps_meters, 0, 1, .only_reads = true},
    {"reset-tables", table_commands_reset_tables, 0, 0},
    {"reset-generation", reset_generation, 0, 0},
    {"reload", reload, 0, 0},
    {"trace", trace_command_run, 1, 2, .only_reads = true},
    {"capture", capture_command_run, 0, PORT_NUMBERS, .only_reads = true},
    {0},
};
