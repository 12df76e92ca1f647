#include "ports/port_agents.h"

#include "base/rcu.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/default_id.h"
#include "node/tunnels.h"
#include "ports/port_liveness.h"
#include "ports/workers/agent_frames.h"

#define FRAMES_PER_TURN 64

struct port_agents {
    const struct agent_options *options;
    struct agent *agent;
    struct port_map *ports;
    struct tunnels *tunnels;
    struct handoff *arrivals;
    struct event *have_arrived; /* in the agent's loop */
};

static void send_frame(void *context, const uint8_t *bytes, size_t size)
{
    const struct switch_port *port = context;

    workers_send_first(port->workers, agent_frames_create(port->port.number, bytes, size));
}

static void on_verdict(void *port, bool is_held_down)
{
    port_liveness_set_fault(port, PORT_FAULT_BFD, is_held_down);
}

static void on_drain(void *context, bool is_drained)
{
    struct switch_port *port = context;

    port_liveness_set_drained(port, port->agents->ports, is_drained);
}

static bool is_up(void *context, bool *has_been_down)
{
    struct switch_port *port = context;

    *has_been_down = atomic_exchange(&port->link_has_failed, false);
    return !(port->faults & PORT_FAULTS_OF_LINK);
}

static uint64_t overloaded_at(void *port)
{
    return OBSERVE(&((struct switch_port *)port)->agent_traffic.overloaded_at);
}

static void on_arrivals(int fd, short events, void *context)
{
    const struct port_agents *agents = context;
    struct agent_frame *frame;

    for (unsigned i = 0; i < FRAMES_PER_TURN && (frame = handoff_take(agents->arrivals)); i++) {
        agent_receive(agents->agent, frame->port, frame->bytes, frame->size);
        free(frame);
    }
}

static void move_in(struct agent *agent, void *context)
{
    struct port_agents *agents = context;

    agents->have_arrived = memory_checked(event_new(agent_loop(agent), handoff_descriptor(agents->arrivals),
                                                    EV_READ | EV_PERSIST, on_arrivals, agents));
    event_add(agents->have_arrived, NULL);
}

static void move_out(struct agent *agent, void *agents)
{
    event_free(((struct port_agents *)agents)->have_arrived);
}

/* A tap's address is that of the host behind it, which would not take frames from itself. */
static uint64_t choose_mac(const struct switch_port *port)
{
    return load_be(port->state.mac, ETH_ALEN) ^ (port->spec.kind == PORT_KIND_TAP);
}

/* The datapath ID may be a tap's address, and so the ID of a root or agent that runs on that tap. */
static uint64_t choose_id(const struct port_list *ports, uint64_t dpid)
{
    const struct switch_port *first = ports->count > 0 ? switch_port_of(ports->ports[0]) : NULL;

    return first && load_be(first->state.mac, ETH_ALEN) == dpid ? choose_mac(first) : dpid & MAC_MASK;
}

struct port_agents *port_agents_start(struct fabric *fabric, const struct agent_options *options,
                                      uint64_t dpid, bool is_dpid_given, struct error *error)
{
    static const struct agent_hooks hooks = {send_frame, on_verdict, overloaded_at, is_up, on_drain};
    struct etdp_settings identity = {choose_id(fabric->ports->all, dpid), dpid, ETDP_KIND_SWITCH};
    struct port_agents *agents = memory_zeroed(sizeof *agents);

    if (!is_dpid_given && !options->has_id && options->node.runs_etdp)
        identity.id = default_id_choose("knitd", identity.id);
    *agents = (struct port_agents){options, .ports = fabric->ports, .arrivals = handoff_create(error)};
    if (agents->arrivals)
        agents->agent = agent_start(options, identity, &hooks, error);
    if (!agents->agent) {
        port_agents_stop(agents);
        return NULL;
    }
    agent_call(agents->agent, move_in, agents);
    if (tunnels_open(&agents->tunnels, agents->agent, error))
        return agents;
    port_agents_stop(agents);
    return NULL;
}

void port_agents_stop(struct port_agents *agents)
{
    if (agents->agent) {
        tunnels_close(agents->tunnels);
        agent_call(agents->agent, move_out, agents);
        agent_stop(agents->agent);
    }
    if (agents->arrivals)
        handoff_destroy(agents->arrivals);
    free(agents);
}

struct agent *port_agents_agent(const struct port_agents *agents)
{
    return agents->agent;
}

/* True if it has changed. A port that claims nothing costs its packets nothing. */
static bool publish_claim(struct switch_port *port, const struct claim *claim)
{
    struct claim *old = port->claim;

    if (old ? memcmp(old, claim, sizeof *claim) == 0 : claim->n_patterns == 0)
        return false;
    PUBLISH(&port->claim,
            claim->n_patterns ? memcpy(memory_aligned(sizeof *claim), claim, sizeof *claim) : NULL);
    rcu_defer(free, old);
    return true;
}

void port_agents_update(struct port_agents *agents, struct switch_port *port)
{
    struct device *device = port->device;
    struct agent_port_state state = {
        {port->port.number, port->spec.name}, choose_mac(port), .context = port, .mtu = port->mtu};
    struct node_port_settings settings = agent_options_for_port(agents->options, state.identity, state.mac);
    struct claim claim = agent_claim(agents->agent, &state);
    struct error error;
    bool has_new_claim;

    if (port->port.number == PORT_LOCAL || node_claim(&agents->options->node, &settings).n_patterns == 0)
        return;
    if (!port->agents) {
        port->agents = agents;
        port->agent_traffic.arrivals = agents->arrivals;
        token_bucket_init(&port->agent_traffic.allowance, AGENT_FRAMES_PER_SECOND, AGENT_FRAME_BURST,
                          clock_now_ns());
    }
    has_new_claim = publish_claim(port, &claim);
    state.link_index = device && port->spec.kind == PORT_KIND_LINUX ? device->link_index : 0;
    has_new_claim |= !port->agent_traffic.has_socket;
    if (!agent_set_port(agents->agent, &state, &error))
        LOG_WARNING("port %u (%s): the agents' frames will queue with data: %s", port->port.number,
                    port->spec.name, error.text);
    port->agent_traffic.has_socket = agent_uses_link(agents->agent, port->port.number, state.link_index);
    if (device && has_new_claim && port->agent_traffic.has_socket)
        claim_filter_socket(&claim, device->ops->descriptor(device, 0), false);
}

void port_agents_shut_down_bfd(struct port_agents *agents, const struct switch_port *port)
{
    agent_shut_down_bfd(agents->agent, port->port.number);
    if (port->claim && !port->agent_traffic.has_socket)
        workers_flush_agent_frames(port->workers);
}

void port_agents_remove(struct port_agents *agents, const struct switch_port *port)
{
    agent_remove_port(agents->agent, port->port.number);
}
