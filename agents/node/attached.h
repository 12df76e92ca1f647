/* A node's attached devices and its own addresses. It joins LLDP and Linux's neighbour table, which find
 * them, to eTDP and HDDP, which report them. No I/O. */
#pragma once

#include "node/node_state.h"

/* An entry of the neighbour table. */
struct attached_sighting {
    uint64_t mac;
    uint64_t seen_at;
    int link_index; /* for the caller's use */
    uint16_t port;  /* 0 if it is on none that reports sensors */
    struct ip_address address;
};

/* These are for node.c. Each follows its counterpart for HDDP. */
void attached_init(struct node *node);
void attached_release(struct node *node);
void attached_add_port(struct node_port *port, uint64_t now);
void attached_remove_port(struct node_port *port);
void attached_follow_carrier(struct node_port *port, uint64_t now);

/* Call it before eTDP runs. Returns its next deadline. */
uint64_t attached_run(struct node *node, uint64_t now);

void attached_set_addresses(struct node *node, const struct ip_addresses *addresses, uint64_t now);

/* For qsort(): by MAC address, port and IP address. */
int attached_compare_sightings(const void *first, const void *second);

/* Replaces the sensors by those of the sorted sightings. Returns for how many there was no room. */
unsigned attached_set_sensors(struct node *node, const struct attached_sighting *sightings, size_t count);
