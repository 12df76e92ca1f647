#include "daemon/command_context.h"

struct syntax command_context_syntax(struct command_context *context, struct control_call *call)
{
    struct action_store *actions = &server_state(context->server)->actions;

    actions->used = 0;
    return (struct syntax){{datapath_port_name_at, context->datapath}, actions, &call->error};
}

struct switch_port *command_context_find_port(struct command_context *context, struct control_call *call,
                                              size_t argument)
{
    const struct port_map *ports = context->datapath->fabric.ports;
    const char *name = control_call_argument(call, argument);
    uint16_t number;

    if (syntax_find_port((struct port_names){datapath_port_name_at, context->datapath}, name, &number) &&
        port_map_find(ports, number))
        return switch_port_of(port_map_find(ports, number));
    error_format(&call->error, "there is no port '%.80s'; list them with knitctl show", name);
    return NULL;
}
