#include "openflow/server/server.h"

#include "lib/memory.h"
#include "openflow/server/buffers.h"
#include "openflow/server/flow_monitors.h"
#include "openflow/server/flow_statistics.h"
#include "openflow/server/holding.h"
#include "openflow/server/packet_in_messages.h"
#include "openflow/server/port_messages.h"
#include "openflow/server/table_features.h"
#include "openflow/server/table_messages.h"
#include "pipeline/metering.h"

/* In one turn of the event loop, so that a storm leaves time for requests. */
#define PACKET_INS_PER_TURN 128

struct server {
    struct endpoint_owner owner;
    struct switch_state state;
    struct event *packet_ins_waiting;
    struct tls *next_tls; /* during a reload */
    unsigned n_endpoints;
    struct endpoint **endpoints; /* one for each target, in no order */
};

/* A suspended task yields only between whole changes to the table of meters, so the search is safe. While a
 * bundle is committed, it may find a meter that the bundle adds, and miss one that it deletes. */
static bool passes_meter(const struct switch_state *state, const struct packet_in *packet_in)
{
    const struct meter *meter =
        packet_in->meter_id ? meter_table_find(&state->datapath->fabric.tables->meters, packet_in->meter_id)
                            : NULL;

    return !meter || metering_admits(datapath_control_pipeline(state->datapath), meter, packet_in->size);
}

static void on_packet_ins(int fd, short events, void *context)
{
    struct switch_state *state = context;
    struct packet_in *packet_in;

    for (unsigned i = 0;
         i < PACKET_INS_PER_TURN && (packet_in = handoff_take(state->datapath->fabric.packet_ins)); i++) {
        if (!passes_meter(state, packet_in))
            free(packet_in);
        else if (state->holding)
            holding_admit(state->holding, packet_in);
        else
            packet_in_messages_deliver(state, packet_in);
    }
}

static void on_flow_removed(void *state, const struct flow *flow, enum removal_reason reason)
{
    flow_statistics_announce_removal(state, flow, reason);
}

static void on_flow_change(void *context, const struct flow *flow, enum flow_event event)
{
    struct switch_state *state = context;

    flow_monitors_announce(state, flow, event);
    table_messages_check_vacancy(state, flow->table);
    if (state->holding)
        holding_note_flow_change(state->holding);
}

static void on_port_change(void *context, const struct switch_port *port, enum port_event event)
{
    struct switch_state *state = context;

    if (event == PORT_REMOVED && port->port.config)
        STORE_HOOK_CALL(state->datapath->fabric.tables->store_hooks, note_configuration);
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
        if (!endpoint_target(server->endpoints[i])->passive) {
            n_ready += endpoint_count_ready(server->endpoints[i]) > 0;
            n_helpers += endpoint_has_helper(server->endpoints[i]);
        }
    }
    mode = choose_mode(settings, n_ready, n_helpers);
    PUBLISH(&datapath->fabric.mode, mode);
    if (settings->agent.node.runs_hddp && !settings->stays_hddp_device)
        port_manager_set_hddp(datapath->ports, n_ready == 0 || mode == FORWARD_ALL_NORMALLY);
    offload_refresh(datapath->offload);
}

static bool are_same(const struct target *one, const struct target *other)
{
    return strcmp(one->text, other->text) == 0 && one->uses_tls == other->uses_tls;
}

static bool may_clash(const struct target *one, const struct target *other)
{
    if (!one->passive || !other->passive)
        return one->is_inband && other->is_inband;
    return one->address.any.sa_family != AF_UNIX && one->port == other->port;
}

static struct endpoint *find_endpoint(const struct server *server, const struct target *target,
                                      bool (*fits)(const struct target *one, const struct target *other))
{
    for (unsigned i = 0; i < server->n_endpoints; i++) {
        if (fits(endpoint_target(server->endpoints[i]), target))
            return server->endpoints[i];
    }
    return NULL;
}

static bool open_endpoints(struct server *server, bool avoids_clashes, struct error *error)
{
    const struct settings *settings = server->state.settings;

    server->endpoints = memory_resize(server->endpoints, (server->n_endpoints + settings->n_targets) *
                                                             sizeof(struct endpoint *));
    for (const struct target *target = settings->targets; target < settings->targets + settings->n_targets;
         target++) {
        if (find_endpoint(server, target, are_same) ||
            (avoids_clashes && find_endpoint(server, target, may_clash)))
            continue;
        server->endpoints[server->n_endpoints] = endpoint_open(target, &server->owner, error);
        if (!server->endpoints[server->n_endpoints])
            return false;
        server->n_endpoints++;
    }
    return true;
}

static bool replace_endpoints(struct server *server, struct error *error)
{
    const struct settings *settings = server->state.settings;

    for (unsigned i = server->n_endpoints; i-- > 0;) {
        bool is_wanted = false;

        for (unsigned j = 0; j < settings->n_targets; j++)
            is_wanted |= are_same(endpoint_target(server->endpoints[i]), &settings->targets[j]);
        if (!is_wanted) {
            endpoint_close(server->endpoints[i]);
            server->endpoints[i] = server->endpoints[--server->n_endpoints];
        }
    }
    return open_endpoints(server, false, error);
}

bool server_prepare(struct server *server, struct error *error)
{
    const struct settings *settings = server->state.settings;

    return (!settings_use_tls(settings) || (server->next_tls = tls_create(&settings->tls, error))) &&
           open_endpoints(server, true, error);
}

static void end_reload(struct server *server)
{
    if (server->next_tls)
        tls_destroy(server->next_tls);
    server->next_tls = NULL;
    apply_fail_mode(&server->owner);
}

bool server_adopt(struct server *server, struct error *error)
{
    if (!replace_endpoints(server, error))
        return false;
    SWAP(server->owner.tls, server->next_tls);
    table_features_apply_limit(&server->state);
    end_reload(server);
    return true;
}

bool server_revert(struct server *server, struct error *error)
{
    bool good = replace_endpoints(server, error);

    end_reload(server);
    return good;
}

struct server *server_create(struct event_base *loop, struct datapath *datapath,
                             const struct settings *settings, struct error *error)
{
    struct server *server = memory_zeroed(sizeof *server);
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
    if (server_prepare(server, error) && server_adopt(server, error))
        return server;
    server_destroy(server);
    return NULL;
}

void server_destroy(struct server *server)
{
    struct switch_state *state = &server->state;

    state->datapath->fabric.tables->on_removed = NULL;
    state->datapath->fabric.tables->on_change = NULL;
    port_manager_on_change(state->datapath->ports, NULL, NULL);
    for (unsigned i = 0; i < server->n_endpoints; i++)
        endpoint_close(server->endpoints[i]);
    free(server->endpoints);
    if (server->next_tls)
        tls_destroy(server->next_tls);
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
    return server_read_counts(server, target).n_ready;
}

struct endpoint_counts server_read_counts(const struct server *server, unsigned target)
{
    const struct endpoint *endpoint =
        find_endpoint(server, &server->state.settings->targets[target], are_same);

    return endpoint ? endpoint_read_counts(endpoint) : (struct endpoint_counts){0};
}
