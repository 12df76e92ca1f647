#include "openflow/server.h"

#include "openflow/endpoint.h"
#include "openflow/flow_messages.h"
#include "openflow/packet_messages.h"
#include "openflow/port_messages.h"
#include "runtime/memory.h"

/* In one turn of the event loop, so that a storm leaves time for requests. */
#define PACKET_INS_PER_TURN 128

struct server {
    struct endpoint_owner owner;
    struct request_context requests;
    struct writer notice;
    struct event *packet_ins_waiting;
    unsigned n_endpoints;
    struct endpoint *endpoints[]; /* one for each target */
};

static unsigned broadcast_notice(const struct server *server, bool may_drop)
{
    unsigned count = 0;

    for (unsigned i = 0; i < server->n_endpoints; i++)
        count += endpoint_broadcast(server->endpoints[i], &server->notice, may_drop);
    return count;
}

static void on_packet_ins(int fd, short events, void *context)
{
    struct server *server = context;
    struct datapath *datapath = server->requests.datapath;
    struct packet_in item;

    for (unsigned i = 0; i < PACKET_INS_PER_TURN && packet_in_queue_take(datapath->fabric.packet_ins, &item);
         i++) {
        packet_messages_write_in(&server->notice, &item);
        if (broadcast_notice(server, true) > 0)
            rte_pktmbuf_free(item.frame);
        else
            pipeline_drop(datapath_control_pipeline(datapath), item.frame, DROP_NO_CONTROLLER);
    }
}

static void on_flow_removed(void *context, const struct flow *flow, enum removal_reason reason)
{
    struct server *server = context;

    flow_messages_write_removed(&server->notice, server->requests.datapath->fabric.tables, flow, reason);
    broadcast_notice(server, false);
}

static void on_port_change(void *context, const struct switch_port *port)
{
    struct server *server = context;

    port_messages_write_status(&server->notice, port);
    broadcast_notice(server, false);
}

/* A listener's peers come and go like ovs-ofctl, so only the controllers that are dialled count as
 * lost. Flows stay in the tables meanwhile, and apply again when one is back. */
static enum forwarding_mode choose_mode(const struct server *server)
{
    const struct settings *settings = server->owner.settings;

    if (settings->fail_mode == FAIL_MODE_SECURE)
        return FORWARD_BY_TABLES;
    if (settings_count_controllers(settings) == 0)
        return FORWARD_MISSES_NORMALLY;
    for (unsigned i = 0; i < server->n_endpoints; i++) {
        if (!settings->targets[i].passive && endpoint_count_ready(server->endpoints[i]) > 0)
            return FORWARD_BY_TABLES;
    }
    return FORWARD_ALL_NORMALLY;
}

static void apply_fail_mode(struct endpoint_owner *owner)
{
    struct server *server = CONTAINER_OF(owner, struct server, owner);

    PUBLISH(&server->requests.datapath->fabric.mode, choose_mode(server));
}

struct server *server_create(struct event_base *loop, struct datapath *datapath,
                             const struct settings *settings, struct error *error)
{
    struct server *server = memory_zeroed(sizeof *server + settings->n_targets * sizeof(struct endpoint *));
    int packet_ins = packet_in_queue_descriptor(datapath->fabric.packet_ins);

    server->owner = (struct endpoint_owner){loop, settings, &server->requests, apply_fail_mode};
    server->requests.datapath = datapath;
    server->requests.miss_send_length = OFP_DEFAULT_MISS_SEND_LEN;
    server->packet_ins_waiting =
        memory_checked(event_new(loop, packet_ins, EV_READ | EV_PERSIST, on_packet_ins, server));
    event_add(server->packet_ins_waiting, NULL);
    datapath->fabric.tables->on_removed = on_flow_removed;
    datapath->fabric.tables->on_removed_context = server;
    port_manager_on_change(datapath->ports, on_port_change, server);
    for (unsigned i = 0; i < settings->n_targets; i++) {
        server->endpoints[i] = endpoint_open(&settings->targets[i], &server->owner, error);
        if (!server->endpoints[i]) {
            server_destroy(server);
            return NULL;
        }
        server->n_endpoints++;
    }
    apply_fail_mode(&server->owner);
    return server;
}

void server_destroy(struct server *server)
{
    struct datapath *datapath = server->requests.datapath;

    datapath->fabric.tables->on_removed = NULL;
    port_manager_on_change(datapath->ports, NULL, NULL);
    for (unsigned i = 0; i < server->n_endpoints; i++)
        endpoint_close(server->endpoints[i]);
    event_free(server->packet_ins_waiting);
    free(server->requests.reply.bytes);
    free(server->notice.bytes);
    free(server);
}

unsigned server_count_connections(const struct server *server, unsigned target)
{
    return endpoint_count_ready(server->endpoints[target]);
}
