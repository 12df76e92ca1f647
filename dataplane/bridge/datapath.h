/* The switch without its controllers: tables, pipelines and ports, and the timers that tend them. */
#pragma once

#include "bridge/settings.h"
#include "lib/task.h"
#include "offload/offload.h"
#include "pipeline/packet_in.h"
#include "ports/port_manager.h"

struct datapath {
    uint64_t id;
    struct fabric fabric;
    struct port_manager *ports;
    struct agent *agent;     /* NULL without BFD, eTDP or HDDP */
    struct offload *offload; /* NULL without --offload */
    struct learner *learner;
    unsigned n_workers;
    struct pipeline *pipelines[MAX_WORKERS];
    struct task upkeep_task;
    struct task expiry_task;
    struct event *upkeep;
    struct event *expiry;
};

/* Starts DPDK and opens the numbered ports. Nothing is forwarded yet. */
struct datapath *datapath_create(struct event_base *loop, const struct settings *settings,
                                 struct error *error);

/* Starts forwarding, and adds the LOCAL port and the queues. */
bool datapath_start(struct datapath *datapath, const struct settings *settings, struct error *error);
void datapath_destroy(struct datapath *datapath);

bool datapath_set_queue(struct datapath *datapath, const struct queue_spec *spec, struct error *error);

/* Call after a batch of changes to the tables. */
void datapath_note_changes(struct datapath *datapath);

/* The pipeline that the control thread runs. */
static inline struct pipeline *datapath_control_pipeline(const struct datapath *datapath)
{
    return datapath->pipelines[datapath->n_workers - 1];
}

static inline const struct port_list *datapath_ports(const struct datapath *datapath)
{
    return datapath->fabric.ports->all;
}

/* For a `struct port_names`, whose ports are the datapath. */
const char *datapath_port_name_at(const void *datapath, unsigned index, uint16_t *number);

/* As ingress_packet_out() and ingress_resume(), in the control thread's pipeline. */
void datapath_send(struct datapath *datapath, const uint8_t *frame, size_t size,
                   const struct flow_key *context, struct action_list actions);
void datapath_resume(struct datapath *datapath, const struct packet_in *packet_in);

uint64_t datapath_count_lessons(const struct datapath *datapath, enum lesson_outcome outcome);
uint64_t datapath_count_drops(const struct datapath *datapath, enum drop reason);

struct cache_counts {
    uint64_t hits;
    uint64_t misses;
};

struct cache_counts datapath_count_cache(const struct datapath *datapath);
