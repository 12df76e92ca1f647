/* A device beside a node that runs no agent, so that the node reports it. */
#pragma once

#include <sys/queue.h>

#include "lib/ip_address.h"

#define ATTACHED_MAX_NAME_SIZE 63
#define ATTACHED_MAX_DEVICES 1024 /* at one node */

/* Numbered as on the wire. */
enum attached_source {
    ATTACHED_BY_LLDP = 1,
    ATTACHED_BY_NEIGHBOUR_TABLE,
};

/* A device that has links to several ports has one of these for each. */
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
    uint64_t mac;        /* the source of its frames, which may differ from its ID */
    uint64_t expires_at; /* for one that LLDP has found */
};

TAILQ_HEAD(attached_devices, attached_device);

/* Every change of a list goes through its table. */
struct attached_table {
    struct attached_devices *devices;
    unsigned count;
    bool has_changed; /* in more than a time; whoever reports the list clears it */
};

/* False if the table is full. */
bool attached_device_add(struct attached_table *table, const struct attached_device *device);
void attached_device_remove(struct attached_table *table, struct attached_device *device);

/* Copies all but the place in the list. True if anything that is reported has changed, other than a time. */
bool attached_device_update(struct attached_device *device, const struct attached_device *fresh);

/* With a source of 0, all on the port go. */
void attached_device_remove_on_port(struct attached_table *table, uint16_t port, enum attached_source source);

const char *attached_device_source_name(enum attached_source source);
