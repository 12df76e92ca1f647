/* knitctl show and counters. */
#pragma once

#include "daemon/command_context.h"

json_t *status_show(void *context, struct control_call *call);
json_t *status_counters(void *context, struct control_call *call);

json_t *status_describe_port(const struct switch_port *port);
json_t *status_devices(void *context, struct control_call *call);
