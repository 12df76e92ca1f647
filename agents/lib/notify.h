/* Tells the service manager how the daemon is doing, as sd_notify(3) describes. Linking libsystemd for one
 * datagram would bring three compressors and a second crypto library into the agent. */
#pragma once

#include <knit/util.h>

/* The text is lines of NAME=VALUE. Nothing happens without $NOTIFY_SOCKET. */
void notify_manager(const char *format, ...) PRINTF_LIKE(1, 2);
