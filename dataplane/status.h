/* What knitd tells knitctl. */
#pragma once

#include "openflow/server.h"
#include "runtime/control_socket.h"

struct status_sources {
    const struct settings *settings;
    const struct datapath *datapath;
    const struct server *server;
};

/* Their context is a struct status_sources. */
extern const struct control_command status_commands[];
