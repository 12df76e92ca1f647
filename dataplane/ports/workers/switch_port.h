/* A port with the device behind it. It outlives the device, which comes and goes with its interface. */
#pragma once

#include "node/claim.h"
#include "pipeline/pipeline.h"
#include "ports/drivers/device.h"
#include "ports/drivers/port_spec.h"
#include "ports/workers/agent_traffic.h"
#include "ports/workers/inbox.h"
#include "ports/workers/receive_queue.h"
#include "ports/workers/shaper.h"

/* What port-status messages tell. */
struct port_state {
    uint8_t mac[ETH_ALEN];
    bool has_carrier;
    bool is_live;
    uint32_t speed_mbps;
};

/* A port is live while it has none but the last. */
enum port_fault {
    PORT_FAULT_CARRIER = 1 << 0,  /* by the carrier thread */
    PORT_FAULT_SET_DOWN = 1 << 1, /* by the control thread */
    PORT_FAULT_BFD = 1 << 2,      /* by the agent's thread */
    PORT_FAULT_DRAINED =
        1 << 3, /* by the agent's thread if the port is the agent's; else by the control thread */
};

#define PORT_FAULTS_OF_LINK (PORT_FAULT_CARRIER | PORT_FAULT_SET_DOWN)

struct switch_port;

/* What forwards beside the threads, and so has to follow the ports. */
struct port_watcher {
    /* In the control thread, after any change of the port's device, state or configuration. A device that
     * has left the port is still open. */
    void (*on_change)(struct port_watcher *watcher, struct switch_port *port);

    /* In one thread at a time, which need not be the control thread, and last with the final value. */
    void (*on_liveness)(struct port_watcher *watcher, uint16_t number, bool is_live);
};

struct switch_port {
    struct port port;
    _Atomic(struct device *) device;
    _Atomic(struct claim *) claim; /* NULL unless the agents run on it */
    struct workers *workers;
    const struct inbox *inboxes;                     /* one for each worker */
    unsigned n_workers;                              /* without the control thread */
    _Atomic(struct receive_queues *) receive_queues; /* as many as any of its devices has had */

    struct shaper *shaper; /* NULL without queues; this and the list change while the workers are paused */
    LIST_ENTRY(switch_port) shaped;

    _Alignas(CACHE_LINE) struct agent_traffic agent_traffic;

    _Alignas(CACHE_LINE) struct port_spec spec;
    struct port_agents *agents;
    struct port_liveness *liveness;
    LIST_ENTRY(switch_port) watched;
    struct total offloaded_in; /* the parts of its counts that no thread has seen */
    struct total offloaded_out;
    atomic_uint faults;
    atomic_bool has_news; /* for the control thread */
    atomic_bool has_news_for_watcher;
    atomic_bool link_has_failed;        /* since the agent last looked */
    _Atomic uint32_t device_speed_mbps; /* from a device that reads its own link */
    struct port_state state;
    uint64_t n_failures_seen;            /* by the control thread */
    struct device_losses earlier_losses; /* of devices that have gone */
    uint64_t created_ns;
    _Atomic uint64_t n_failures; /* times that it has ceased to be live */
    bool is_waiting_to_reopen;
    uint64_t next_reopening_ns;
    unsigned mtu; /* that the host may use through it */
};

struct port_statistics {
    struct total received;
    struct total sent;
    uint64_t receive_drops;
    uint64_t receive_errors;
    uint64_t send_drops;
    uint64_t send_errors;
};

static inline struct switch_port *switch_port_of(const struct port *port)
{
    return (struct switch_port *)port;
}

/* For workers_create_port(). */
struct switch_port *switch_port_create(const struct port_spec *spec, unsigned n_workers);

/* Its device must be gone. */
void switch_port_destroy(struct switch_port *port);

/* Makes it if it is new. */
struct receive_queue *switch_port_receive_queue(struct switch_port *port, unsigned index);

/* Tells only the forwarding threads; see port_liveness.h. True if it was a change. */
bool switch_port_set_fault(struct switch_port *port, enum port_fault fault, bool is_present,
                           struct tables *tables);

void switch_port_read_statistics(const struct switch_port *port, struct port_statistics *statistics);
void switch_port_add_statistics(const struct switch_port *port, struct port_statistics *statistics);
