/* A network of HDDP's real engines on a simulated clock: devices, and switches with up to two controllers,
 * joined by cables and by radio. All its chance comes from one seed. */
#pragma once

#include "agenda.h"
#include "fault.h"
#include "graph.h"
#include "lib/clock.h"
#include "protocols/hddp/hddp_survey.h"

#define HYBRID_MAX_ASKERS 2

struct hybrid_conditions {
    uint32_t period_ms;
    uint32_t hello_ms; /* 0 for time-out mode */
    unsigned loss_percent;
    uint32_t jitter_us; /* added at random to each frame's delay, so frames overtake each other */
    bool has_second_asker;
    bool has_details; /* Devices report addresses, port names and attached devices. */
    bool has_keys;    /* Frames are signed, and some are recorded and played again where they were heard. */
};

/* One direction of a link. There is one only if it has been open at some time. */
struct hybrid_path {
    struct hybrid_port *to;
    uint32_t delay_us;
    bool is_open;
};

struct hybrid_port {
    struct hddp_port port; /* A switch's has only its number, address and medium. */
    struct hybrid_node *node;
    struct hybrid_port *peer; /* NULL for a radio */
    bool is_unplugged;
    struct hybrid_path *paths;
    unsigned n_paths;
    char name[HDDP_MAX_PORT_NAME_SIZE + 1];
};

/* A switch's connection to an asker. */
struct hybrid_channel {
    struct hddp_switch as_surveyed;
    struct hybrid_node *node;
    bool is_wanted;
    bool is_open;
};

/* The caller may change `settings` and the channels' `is_wanted` while it is not running. */
struct hybrid_node {
    struct hybrid *world;
    struct hddp_settings settings;
    bool is_running;
    bool is_powered; /* its links have carrier */
    unsigned n_ports;
    struct hybrid_port *ports;
    struct hybrid_port *radio;
    struct hddp hddp;
    struct ip_addresses addresses;
    struct attached_devices attached;
    struct attached_table attached_table;
    uint64_t wake_at;
    uint32_t control_delay_us;
    struct hybrid_channel channels[HYBRID_MAX_ASKERS];
};

struct hybrid_asker {
    struct hddp_survey survey;
    uint64_t wake_at;
    uint64_t n_changes; /* of its chart, when that was last checked */
};

struct hybrid_counts {
    uint64_t rounds;
    uint64_t packet_outs;
    uint64_t packet_ins;
    uint64_t frames[HDDP_OPCODE_LIMIT]; /* A radio's counts once, however many hear it. */
};

struct hybrid {
    struct hybrid_conditions conditions;
    struct prng prng;
    uint64_t now;
    unsigned n_nodes;
    struct hybrid_node *nodes;
    unsigned n_askers;
    struct hybrid_asker askers[HYBRID_MAX_ASKERS];
    struct agenda agenda;
    struct hybrid_counts counts;
    uint64_t n_steps;
    struct hddp_keys keys;
    bool has_failed;
    struct error fault;
};

/* The graph's roots are switches, and its other nodes devices of random types. None is running yet. */
struct hybrid *hybrid_create(const struct graph *graph, struct hybrid_conditions conditions, uint64_t seed);
void hybrid_destroy(struct hybrid *world);

static inline bool hybrid_is_switch(const struct hybrid_node *node)
{
    return node->settings.type == HDDP_TYPE_SDN;
}

/* NULL if there is none with that ID and port. */
const struct hybrid_port *hybrid_find_port(const struct hybrid *world, uint64_t id, uint32_t number);

void hybrid_start(struct hybrid_node *node);
void hybrid_stop(struct hybrid_node *node, bool keeps_power);

/* The devices, and after two Hellos the switches. The first round is then due. */
void hybrid_start_all(struct hybrid *world);

/* Gives a device another address, and up to some dozens of other attached devices. */
void hybrid_change_details(struct hybrid_node *node);

/* As a reload does at one step of a change of key: the device now signs with the other of the two. */
void hybrid_swap_keys(struct hybrid_node *node);

/* Each end of the cable notices after a short time of its own. */
void hybrid_plug(struct hybrid_port *port, bool is_plugged);

/* Whether `to` hears `from`, which nobody is told. They are two radios, or the ends of a cable. */
void hybrid_set_reach(struct hybrid_port *from, struct hybrid_port *to, bool is_open);

/* NULL if `to` has never been within reach. */
struct hybrid_path *hybrid_find_path(const struct hybrid_port *from, const struct hybrid_port *to);

/* Whether frames cross it both ways, between running nodes. */
bool hybrid_link_works(const struct hybrid_port *one, const struct hybrid_port *other);

void hybrid_transmit(struct hybrid_port *port, const uint8_t *frame, size_t size);

/* Starts a round, however recent the last. */
void hybrid_ask_now(struct hybrid *world, unsigned asker);

/* Stops at the first fault: a storm, a malformed frame, or a charted link that has never worked. */
void hybrid_run_for(struct hybrid *world, uint64_t duration_ns);
