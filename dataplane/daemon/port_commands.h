/* knitctl's commands for ports and their queues. */
#pragma once

#include "daemon/command_context.h"

json_t *port_commands_add(void *context, struct control_call *call);
json_t *port_commands_delete(void *context, struct control_call *call);
json_t *port_commands_set_queue(void *context, struct control_call *call);
json_t *port_commands_delete_queue(void *context, struct control_call *call);
json_t *port_commands_dump_queues(void *context, struct control_call *call);
json_t *port_commands_drain(void *context, struct control_call *call);
json_t *port_commands_undrain(void *context, struct control_call *call);
