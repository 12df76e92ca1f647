#include "openflow/server.h"

#include "openflow/buffers.h"
#include "openflow/endpoint.h"
#include "openflow/flow_messages.h"
#include "openflow/flow_monitors.h"
#include "openflow/holding.h"
#include "openflow/packet_messages.h"
#include "openflow/port_messages.h"
#include "openflow/table_features.h"
#include "openflow/table_messages.h"
#include "runtime/memory.h"

/* In one turn of the event loop, so that a storm leaves time for requests. */
#define PACKET_INS_PER_TURN 128

struct server {
    struct endpoint_owner owner;
    struct switch_state state;
    struct event *packet_ins_waiting;
    unsigned n_endpoints;
    struct endpoint *endpoints[]; /* one for each target */
};

static void on_packet_ins(int fd, short events, void *context)
{
    struct switch_state *state = context;
    struct packet_in *packet_in;

    for (unsigned i = 0;
         i < PACKET_INS_PER_TURN && (packet_in = handoff_take(state->datapath->fabric.packet_ins)); i++) {
        if (state->holding)
            holding_admit(state->holding, packet_in);
        else
            packet_messages_deliver(state, packet_in);
    }
}

static void on_flow_removed(void *state, const struct flow *flow, enum removal_reason reason)
{
    flow_messages_announce_removal(state, flow, reason);
}

static void on_flow_change(void *context, const struct flow *flow, enum flow_event event)
{
    struct switch_state *state = context;

    flow_monitors_announce(state, flow, event);
    table_messages_check_vacancy(state, flow->table);
    if (state->holding)
        holding_note_flow_change(state->holding);
}

static void on_port_change(void *state, const struct switch_port *port, enum port_event event)
{
    port_messages_announce(state, port, event);
}

/* A listener's peers come and go like ovs-ofctl, so only the controllers that are dialled count as
 * lost. Flows stay in the tables meanwhile, and apply again when one is back. A helper, such as knit-root,
 * does not stand in for a controller. */
static enum forwarding_mode choose_mode(const struct settings *settings, unsigned n_ready, unsigned n_helpers)
{
    if (settings->fail_mode == FAIL_MODE_SECURE || n_ready > n_helpers)
        return FORWARD_BY_TABLES;
    return settings_count_controllers(settings) == n_helpers ? FORWARD_MISSES_NORMALLY : FORWARD_ALL_NORMALLY;
}

static void apply_fail_mode(struct endpoint_owner *owner)
{
    struct server *server = CONTAINER_OF(owner, struct server, owner);
    const struct settings *settings = server->state.settings;
    struct datapath *datapath = server->state.datapath;
    enum forwarding_mode mode;
    unsigned n_helpers = 0;
    unsigned n_ready = 0;

    for (unsigned i = 0; i < server->n_endpoints; i++) {
        if (!settings->targets[i].passive) {
            n_ready += endpoint_count_ready(server->endpoints[i]);
            n_helpers += endpoint_has_helper(server->endpoints[i]);
        }
    }
    mode = choose_mode(settings, n_ready, n_helpers);
    PUBLISH(&datapath->fabric.mode, mode);
    if (settings->agent.node.runs_hddp && !settings->stays_hddp_device)
        port_manager_set_hddp(datapath->ports, n_ready == 0 || mode == FORWARD_ALL_NORMALLY);
    offload_refresh(datapath->offload);
}

static bool open_endpoints(struct server *server, const struct settings *settings, struct error *error)
{
    if (settings_use_tls(settings) && !(server->owner.tls = tls_create(&settings->tls, error)))
        return false;
    for (; server->n_endpoints < settings->n_targets; server->n_endpoints++) {
        struct endpoint *endpoint =
            endpoint_open(&settings->targets[server->n_endpoints], &server->owner, error);

        if (!endpoint)
            return false;
        server->endpoints[server->n_endpoints] = endpoint;
    }
    return true;
}

struct server *server_create(struct event_base *loop, struct datapath *datapath,
                             const struct settings *settings, struct error *error)
{
    struct server *server = memory_zeroed(sizeof *server + settings->n_targets * sizeof(struct endpoint *));
    struct tables *tables = datapath->fabric.tables;
    struct switch_state *state = &server->state;

    server->owner = (struct endpoint_owner){.loop = loop, .state = state, .on_change = apply_fail_mode};
    state->datapath = datapath;
    state->settings = settings;
    state->buffers = buffers_create(settings->n_buffers);
    state->holding = settings->hold_ms ? holding_create(loop, state, settings->hold_ms) : NULL;
    table_features_reset(state);
    datapath->fabric.miss_send_length = OFP_DEFAULT_MISS_SEND_LEN;
    server->packet_ins_waiting = memory_checked(event_new(
        loop, handoff_descriptor(datapath->fabric.packet_ins), EV_READ | EV_PERSIST, on_packet_ins, state));
    event_add(server->packet_ins_waiting, NULL);
    tables->on_removed = on_flow_removed;
    tables->on_change = on_flow_change;
    tables->observer = state;
    port_manager_on_change(datapath->ports, on_port_change, state);
    if (!open_endpoints(server, settings, error)) {
        server_destroy(server);
        return NULL;
    }
    apply_fail_mode(&server->owner);
    return server;
}

void server_destroy(struct server *server)
{
    struct switch_state *state = &server->state;

    state->datapath->fabric.tables->on_removed = NULL;
    state->datapath->fabric.tables->on_change = NULL;
    port_manager_on_change(state->datapath->ports, NULL, NULL);
    for (unsigned i = 0; i < server->n_endpoints; i++)
        endpoint_close(server->endpoints[i]);
    if (server->owner.tls)
        tls_destroy(server->owner.tls);
    if (state->holding)
        holding_destroy(state->holding);
    buffers_destroy(state->buffers);
    table_features_reset(state);
    event_free(server->packet_ins_waiting);
    free(state->reply.bytes);
    free(state->notice.bytes);
    free(server);
}

struct switch_state *server_state(struct server *server)
{
    return &server->state;
}

unsigned server_count_connections(const struct server *server, unsigned target)
{
    return endpoint_count_ready(server->endpoints[target]);
}
