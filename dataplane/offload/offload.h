/* Offloading, as the rest of the switch sees it. Every function that takes one does nothing with NULL. */
#pragma once

#include "offload/planner.h"

enum offload_kind {
    OFFLOAD_NONE,
    OFFLOAD_XDP,
    OFFLOAD_RTE_FLOW,
};

#define OFFLOAD_MAX_LIMIT (1 << 20)

struct offload;

const char *offload_kind_name(enum offload_kind kind);

/* Before there are ports or flows. A limit of 0 stands for the back end's own. */
struct offload *offload_create(struct event_base *loop, enum offload_kind kind, unsigned limit,
                               struct pipeline *control, struct error *error);

/* Empties the device for good. */
void offload_stop(struct offload *offload);

/* After the ports and the tables. */
void offload_destroy(struct offload *offload);

struct port_watcher *offload_port_watcher(struct offload *offload);

/* Call after a change to the fabric's settings, or to a port's queues, captures or agents. */
void offload_refresh(struct offload *offload);

/* Call after a batch of changes to the tables: offloads again what they have put out of the device.
 * What takes more than a few milliseconds follows in the background. */
void offload_settle(struct offload *offload);

/* Call before reading the counts of ports, tables, groups or drops. A flow's are always fresh. Within
 * a task it may yield. */
void offload_collect(struct offload *offload);

/* The same without holding the thread up: beyond a few hundred entries, the rest follow in the background. */
void offload_collect_gradually(struct offload *offload);

const struct planner *offload_planner(const struct offload *offload);
