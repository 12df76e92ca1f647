/* Reads the options again, and brings the running switch in line with them. */
#pragma once

#include "daemon/command_context.h"

/* The context is a struct command_context. After a failure the switch is as it was. */
bool reload_switch(void *context, struct error *error);
