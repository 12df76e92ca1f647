/* HDDP at a controller: it has its switches send each round's request, and charts what comes back. No I/O. */
#pragma once

#include "protocols/hddp/hddp.h"
#include "protocols/hddp/hddp_chart.h"

#define HDDP_MAX_SWITCH_PORTS 65536

/* Each has a source address of its own, which tells parallel links apart. */
struct hddp_switch_port {
    uint32_t number;
    uint64_t mac;
    char name[HDDP_MAX_PORT_NAME_SIZE + 1];
};

struct hddp_switch {
    TAILQ_ENTRY(hddp_switch) siblings;
    uint64_t id;

    /* Sends the frame on each of these ports, from that port's address. */
    void (*send)(struct hddp_switch *self, const struct hddp_switch_port *ports, unsigned n_ports,
                 const uint8_t *frame, size_t size);

    struct hddp_switch_port *ports; /* those that are up */
    unsigned n_ports;
    struct hddp_neighbours neighbours;
};

struct hddp_survey {
    uint64_t asker;
    uint32_t period_ms;
    uint32_t round;
    uint64_t period_ends_at;
    uint64_t asked_at;
    uint64_t ask_early_at;
    TAILQ_HEAD(, hddp_switch) switches;
    struct hddp_chart chart;
    struct hddp_counters counters;

    /* The caller may set these after hddp_survey_init(), and change them at any time. */
    const struct hddp_keys *keys;
    uint64_t calendar_offset_ns; /* added to the time, it gives Unix time */
};

/* The asker is 48 bits that no other has, nor an earlier life of this one. */
void hddp_survey_init(struct hddp_survey *survey, uint64_t asker, uint32_t period_ms);

/* Its switches must have been removed. */
void hddp_survey_release(struct hddp_survey *survey);

struct hddp_switch *hddp_survey_find(const struct hddp_survey *survey, uint64_t id);

/* The caller owns the switch, and sets its `send` and an ID that no other switch has. */
void hddp_survey_add(struct hddp_survey *survey, struct hddp_switch *added, uint64_t now);
void hddp_survey_remove(struct hddp_survey *survey, struct hddp_switch *removed, uint64_t now);

/* An address for a port that has no trustworthy one. */
uint64_t hddp_survey_invent_mac(uint64_t id, uint32_t port);

void hddp_survey_set_port(struct hddp_survey *survey, struct hddp_switch *owner, struct hddp_switch_port port,
                          bool is_up, uint64_t now);

void hddp_survey_receive(struct hddp_survey *survey, struct hddp_switch *receiver, uint32_t in_port,
                         const uint8_t *bytes, size_t size, uint64_t now);

/* For a switch that is the asker's own machine. Its addresses and attached devices replace the earlier ones.
 */
void hddp_survey_set_attached(struct hddp_survey *survey, const struct hddp_switch *owner,
                              const struct ip_addresses *addresses, const struct attached_device *devices,
                              unsigned count);

/* Of a switch's port or a device's. NULL if it is not known. */
const char *hddp_survey_port_name(const struct hddp_chart_node *node, uint32_t port);

/* Call it after each batch of the above, and at the deadline that it returns. */
uint64_t hddp_survey_run(struct hddp_survey *survey, uint64_t now);
