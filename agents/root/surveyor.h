/* HDDP at a root, on its main thread: it listens for switches, times the rounds, and posts the chart. */
#pragma once

#include "lib/target.h"
#include "lib/tls.h"
#include "node/box_ports.h"
#include "root/event_publisher.h"
#include "root/survey_channels.h"

#define SURVEYOR_MAX_LISTENERS 8

struct surveyor_settings {
    struct target targets[SURVEYOR_MAX_LISTENERS];
    unsigned n_targets;
    struct tls_settings tls;
    bool uses_tls;
    bool uses_own_ports;
    uint32_t period_ms;
    const struct hddp_keys *keys; /* or NULL; a reload may change what it leads to */
};

struct surveyor;

/* The settings and the event publisher outlive it. */
struct surveyor *surveyor_create(struct event_base *loop, const struct surveyor_settings *settings,
                                 uint64_t root_id, struct event_publisher *publisher, struct error *error);

/* It runs the loop for up to a second, while it takes its flows back. */
void surveyor_destroy(struct surveyor *surveyor);

/* From now on each round also charts the root's own addresses and attached devices. */
void surveyor_follow_agent(struct surveyor *surveyor, struct agent *agent);

struct box_watcher surveyor_watcher(struct surveyor *surveyor);
const struct survey_channels *surveyor_channels(const struct surveyor *surveyor);

/* Adds to the answer to `knitctl show`. */
void surveyor_describe(const struct surveyor *surveyor, json_t *status);
