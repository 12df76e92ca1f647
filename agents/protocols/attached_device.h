/* A device beside a node that runs no agent, so that the node reports it. */
#pragma once

#include <sys/queue.h>

#include "lib/ip_address.h"

#define ATTACHED_MAX_NAME_SIZE 63

/* Numbered as on the wire. */
enum attached_source {
    ATTACHED_BY_LLDP = 1,
    ATTACHED_BY_NEIGHBOUR_TABLE,
};

struct attached_device {
    TAILQ_ENTRY(attached_device) siblings;
    uint64_t id;   /* a MAC address */
    uint16_t port; /* the node's */
    uint16_t type; /* as HDDP numbers devices */
    enum attached_source source;
    char name[ATTACHED_MAX_NAME_SIZE + 1];
    char port_name[ATTACHED_MAX_NAME_SIZE + 1]; /* the device's own */
    struct ip_addresses addresses;
    uint64_t seen_at;
};

TAILQ_HEAD(attached_devices, attached_device);
