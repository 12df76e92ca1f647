/* knitctl capture: the frames of some ports, for as long as the client stays. The first item lists the
 * ports, once they are being captured. Each later one is a frame, with the count of those lost so far. */
#pragma once

#include "daemon/command_context.h"

json_t *capture_command_run(void *argument, struct control_call *call);
