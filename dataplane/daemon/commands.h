/* What knitctl can ask of knitd. */
#pragma once

#include "daemon/command_context.h"

/* Their context is a struct command_context. */
extern const struct control_command commands[];
