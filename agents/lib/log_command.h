/* The control command "log". Its items are the lines that are kept, or the last "count" of them. With
 * "follow" it goes on with each new line, and with both it sends only new ones. */
#pragma once

#include "lib/control_socket.h"

/* It needs no context. */
extern const struct control_command log_command_table[];
