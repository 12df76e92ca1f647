/* Stream addresses as Open vSwitch spells them: tcp:HOST[:PORT], unix:PATH, ptcp:[PORT][:ADDR] and
 * punix:PATH, with ssl: and pssl: for TLS. An IPv6 address goes in square brackets. */
#pragma once

#include <stdint.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "lib/error.h"

#define TARGET_DEFAULT_PORT 6653

struct target {
    char text[300]; /* as it was written */
    bool passive;
    bool uses_tls;
    bool is_inband; /* it has no address, and is reached through the control tree */
    uint16_t port;
    char host[256]; /* set only for a name that still has to be resolved */
    union {
        struct sockaddr any;
        struct sockaddr_un local;
        struct sockaddr_storage storage;
    } address;
    socklen_t address_size;
};

bool target_parse(struct target *target, const char *text, struct error *error);
bool target_from_path(struct target *target, const char *path, struct error *error);
