/* A network of the real engines, on simulated links and a simulated clock. All its chance comes from one
 * seed. */
#pragma once

#include "agenda.h"
#include "fault.h"
#include "graph.h"
#include "node/node.h"
#include "node/uplink.h"
#include "root/root.h"

struct conditions {
    unsigned loss_percent;
    uint32_t jitter_us; /* added at random to each frame's delay, so frames overtake each other */
    uint32_t bfd_interval_us;
    uint32_t period_ms;
    bool has_key;
    bool has_streams; /* each switch keeps one open, and its root sends back all that it gets */
    bool has_details; /* in the records */
    bool has_small_mtus;
};

struct sim_port {
    struct node_port port;
    struct sim_node *node;
    struct sim_link *link;
    struct sim_port *peer;
    uint16_t number;
    bool is_deaf; /* what is sent to it is lost */
    uint16_t mtu;
};

struct sim_link {
    struct sim_port *ends[2];
    uint32_t delay_us;
    uint16_t mtu; /* which may be less than either end knows */
    bool is_unplugged;
};

struct sim_node {
    struct world *world;
    uint64_t id;
    bool is_root;
    bool is_running;
    bool is_powered; /* its links have carrier */
    unsigned n_ports;
    struct sim_port *ports;
    struct node node;
    struct uplink uplink;
    struct root *root;
    struct sim_calls *calls;
    uint64_t wake_at;
    uint64_t n_parents; /* when it was last checked for a cycle */
    bool has_sent;      /* eTDP or SHP, since this was cleared */

    bool is_amid_report;

    /* Of its stream. */
    uint64_t n_written;
    uint64_t n_echoed;
    unsigned n_streams;
};

struct world {
    struct conditions conditions;
    struct prng prng;
    uint64_t now;
    unsigned n_nodes;
    unsigned n_links;
    struct sim_node *nodes;
    struct sim_link *links;
    struct etdp_key *key;
    struct etdp_key *next_key; /* once a change of key has begun */
    struct agenda agenda;

    uint64_t n_steps;
    uint64_t frames[ETDP_PDU_LIMIT]; /* that were sent */
    uint64_t frames_of_switches[ETDP_PDU_LIMIT];
    uint64_t n_reports; /* topoReplies, before they were split */
    bool has_failed;
    struct error fault;
};

/* No node is running yet. */
struct world *world_create(const struct graph *graph, struct conditions conditions, uint64_t seed);
void world_destroy(struct world *world);

void world_start(struct sim_node *node);
void world_stop(struct sim_node *node, bool keeps_power);

/* Each end notices after a short time of its own. */
void world_plug(struct sim_link *link, bool is_plugged);

/* As by a reload. A node that starts after the first call has both keys. */
void world_change_key(struct sim_node *node);

/* Call after touching a node's engines from outside. */
void world_wake(struct sim_node *node);

/* Checks for a cycle after each step, and stops at the first fault. */
void world_run_for(struct world *world, uint64_t duration_ns);

/* Whether frames cross it both ways, between running nodes. */
bool world_link_works(const struct sim_link *link);

/* NULL if it has none, or the process that it joined has ended. */
const struct sim_node *world_parent(const struct sim_node *node);
