/* knitctl trace: a packet described by fields, or by its pipeline fields and its bytes. */
#pragma once

#include "daemon/command_context.h"

json_t *trace_command_run(void *context, struct control_call *call);
