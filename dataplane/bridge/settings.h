/* The switch that is wanted: its ports, controllers, limits and agents. */
#pragma once

#include <sched.h>

#include "lib/metrics_server.h"
#include "lib/options.h"
#include "lib/target.h"
#include "lib/text.h"
#include "lib/tls.h"
#include "node/agent_options.h"
#include "offload/offload.h"
#include "ports/drivers/port_spec.h"
#include "ports/workers/queue_spec.h"

enum fail_mode {
    FAIL_MODE_UNSET,
    FAIL_MODE_SECURE,
    FAIL_MODE_STANDALONE,
};

struct settings {
    struct agent_options agent; /* first, as its rows expect */
    bool stays_hddp_device;     /* even while it has a controller */
    uint64_t dpid;
    bool has_dpid;
    struct port_spec *ports;
    unsigned n_ports;
    struct port_spec local_port; /* with no name, the switch chooses one */
    bool has_local_port;
    struct target *targets; /* controllers and listeners */
    unsigned n_targets;
    struct queue_spec *queues;
    unsigned n_queues;
    struct tls_settings tls;
    unsigned versions; /* of OpenFlow, a bit for each */
    unsigned n_buffers;
    unsigned hold_ms; /* 0 if repeats are not held */
    unsigned max_flows;
    enum fail_mode fail_mode;
    unsigned probe_interval_ms;
    unsigned max_backoff_ms;
    cpu_set_t polling_cpus;
    unsigned n_mbufs;
    unsigned dpdk_mtu;
    bool has_nic_offloads; /* even with no port yet that needs them */
    enum offload_kind offload;
    unsigned offload_limit; /* 0 for the back end's own */
    char *control_path;     /* NULL for the default */
    char *state_folder;     /* NULL if nothing is stored */
    struct web_address metrics;
    struct text_list eal_options;
    struct options_given given;
};

void settings_release(struct settings *settings);

unsigned settings_count_controllers(const struct settings *settings);
bool settings_use_tls(const struct settings *settings);
