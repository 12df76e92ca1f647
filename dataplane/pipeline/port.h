/* A port as the pipeline sees it. What lies behind it is the business of dataplane/ports. */
#pragma once

#include <knit/port_number.h>

#include "pipeline/packet.h"
#include "tables/counter.h"

/* Numbered as on the wire. */
enum port_config {
    PORT_CONFIG_DOWN = 1 << 0,
    PORT_CONFIG_NO_STP = 1 << 1, /* there is no spanning tree to turn off */
    PORT_CONFIG_NO_RECEIVE = 1 << 2,
    PORT_CONFIG_NO_FLOOD = 1 << 4,
    PORT_CONFIG_NO_FORWARD = 1 << 5,
    PORT_CONFIG_NO_PACKET_IN = 1 << 6,
    PORT_CONFIG_ALL =
        PORT_CONFIG_DOWN | PORT_CONFIG_NO_RECEIVE | PORT_CONFIG_NO_FORWARD | PORT_CONFIG_NO_PACKET_IN,
    PORT_CONFIG_ALL_1_0 = PORT_CONFIG_ALL | PORT_CONFIG_NO_STP | PORT_CONFIG_NO_FLOOD,
};

struct pipeline;

/* The rule of table 0 that each of a NIC's marks stands for, or 0. */
struct mark_table {
    uint32_t count;
    _Atomic uint32_t rules[];
};

/* Written by one worker alone. */
struct port_worker {
    _Alignas(CACHE_LINE) unsigned n_queued;
    struct counter received;
    struct counter sent;
    _Atomic uint64_t receive_drops;
    _Atomic uint64_t malformed;
    _Atomic uint64_t send_drops;
    struct rte_mbuf *queue[BURST];
};

struct port {
    uint16_t number;
    enum parse_depth least_depth; /* its frames are parsed at least this deep */
    atomic_uint config;
    atomic_bool live;        /* it has carrier, is not set down, and BFD does not hold it down */
    atomic_bool is_favoured; /* by groups: it is live and not drained */
    atomic_bool is_captured;
    _Atomic(const struct mark_table *) marks; /* NULL unless its NIC marks frames */
    struct port_worker *per_worker;

    /* Takes over the frames, and counts each as sent or dropped. */
    void (*transmit)(struct port *port, struct pipeline *pipeline, struct rte_mbuf **frames, unsigned n);
};

struct port_list {
    unsigned count;
    struct port *ports[];
};

struct port_map {
    _Atomic(struct port_list *) all;
    atomic_uint n_drained;
    _Atomic(struct port *) by_number[PORT_NUMBERS];
};

static inline struct port *port_map_find(const struct port_map *map, uint16_t number)
{
    return OBSERVE(&map->by_number[number]);
}
