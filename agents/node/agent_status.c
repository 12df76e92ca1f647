#include "node/agent_status.h"

#include "lib/mac.h"
#include "node/bfd_status.h"
#include "protocols/etdp/etdp_output.h"

json_t *agent_status_mac(uint64_t mac)
{
    return json_string(mac_to_text(mac).text);
}

static json_t *number_or_null(uint64_t number)
{
    return number ? json_integer((json_int_t)number) : json_null();
}

static const char *name_state(const struct node_port *port)
{
    if (!port->is_up || port->is_held_down)
        return "dead";
    if (!port->node->settings.runs_etdp)
        return "live";
    if (port->segment.is_shared)
        return "shared";
    return port->settings.is_edge ? "edge" : etdp_port_state_name(&port->node->etdp, &port->etdp);
}

/* A peer that has shut its session down need not go on saying so. */
static const char *name_peer_state(const struct node_port *port)
{
    if (!port->has_session)
        return NULL;
    return bfd_session_state_name(port->session.suspended_until == CLOCK_NEVER ? BFD_ADMIN_DOWN
                                                                               : port->session.remote.state);
}

/* Members that most ports lack. */
static json_t *add_particulars(json_t *row, const struct node_port *port)
{
    const struct etdp_port *etdp = &port->etdp;

    if (etdp->link.has_neighbour && etdp_output_mtu(etdp) < ETH_DATA_LEN)
        json_object_set_new(row, "path_mtu", json_integer(etdp_output_mtu(etdp)));
    if (etdp_port_is_drained(etdp))
        json_object_set_new(row, "drained", json_string(etdp->is_drained ? "here" : "by the neighbour"));
    if (etdp->link.has_neighbour && etdp->uses_previous_key)
        json_object_set_new(row, "key", json_string("previous"));
    if (port->problem)
        json_object_set_new(row, "problem", json_string(etdp_details_problem_text(port->problem)));
    return row;
}

static json_t *name_key(const struct etdp_key *key)
{
    return key ? json_sprintf("%08x", etdp_key_print(key)) : json_null();
}

static json_t *describe_port(struct node_port *port)
{
    const struct etdp_link *link = &port->etdp.link;
    const struct bfd_session *session = &port->session;
    uint16_t peer_port = link->peer.addressing.from_port ? link->peer.addressing.from_port : link->peer.port;
    bool is_watched = port->has_session && session->state == BFD_UP;

    return json_pack("{si so ss so so so ss? so sI ss? so}", "number", port->settings.number, "name",
                     control_socket_string(port->settings.name), "state", name_state(port), "neighbour",
                     link->has_neighbour ? agent_status_mac(link->peer.node) : json_null(), "neighbour_port",
                     number_or_null(link->has_neighbour ? peer_port : 0), "delay_us",
                     number_or_null(etdp_link_delay_us(link)), "bfd",
                     port->has_session ? bfd_session_state_name(session->state) : NULL, "bfd_detection_us",
                     number_or_null(is_watched ? bfd_session_detection_ns(session) / NS_PER_US : 0),
                     "bfd_failures", (json_int_t)(port->has_session ? session->n_failures : 0), "bfd_peer",
                     name_peer_state(port), "bfd_peer_key", bfd_status_peer_key(port));
}

static json_t *count_frames(const uint64_t *by_pdu, uint64_t bfd)
{
    json_t *counts = json_pack("{sI}", "bfd", (json_int_t)bfd);

    for (enum etdp_pdu pdu = ETDP_TOPO_REQUEST; pdu < ETDP_PDU_LIMIT; pdu++)
        json_object_set_new(counts, etdp_frame_pdu_name(pdu), json_integer((json_int_t)by_pdu[pdu]));
    return counts;
}

static json_t *count_by_opcode(const uint64_t *by_opcode)
{
    json_t *counts = json_object();

    for (enum hddp_opcode opcode = HDDP_REQUEST; opcode < HDDP_OPCODE_LIMIT; opcode++)
        json_object_set_new(counts, hddp_frame_opcode_name(opcode),
                            json_integer((json_int_t)by_opcode[opcode]));
    return counts;
}

json_t *agent_status_hddp_counters(const struct hddp_counters *counters)
{
    json_t *drops = json_object();

    for (enum hddp_drop reason = 0; reason < HDDP_DROP_REASONS; reason++)
        json_object_set_new(drops, hddp_drop_name(reason), json_integer((json_int_t)counters->drops[reason]));
    return json_pack("{so so so}", "sent", count_by_opcode(counters->sent), "received",
                     count_by_opcode(counters->received), "drops", drops);
}

static json_t *describe_hddp(const struct hddp *hddp)
{
    json_t *described = json_pack("{si so}", "device_type", hddp->settings.type, "name",
                                  control_socket_string(hddp->settings.name));

    json_object_update_new(described, agent_status_hddp_counters(&hddp->counters));
    return described;
}

static void describe(struct agent *agent, void *result)
{
    struct node *node = agent_node(agent);
    const struct etdp *etdp = &node->etdp;
    bool is_attached = etdp_is_attached(etdp);
    json_t *ports = json_array();
    json_t *drops = json_object();
    struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings)
        json_array_append_new(
            ports, add_particulars(describe_port(node_port_of_etdp(port)), node_port_of_etdp(port)));
    for (enum etdp_drop reason = 0; reason < ETDP_DROP_REASONS; reason++)
        json_object_set_new(drops, etdp_drop_name(reason),
                            json_integer((json_int_t)etdp->counters.drops[reason]));
    *(json_t **)result =
        json_pack("{so ss ss? so so so so so so so}", "id", agent_status_mac(etdp->settings.id), "kind",
                  etdp_record_kind_name(etdp->settings.kind), "role",
                  node->settings.runs_etdp ? etdp_role_name(etdp) : NULL, "root",
                  is_attached ? agent_status_mac(etdp->tree.root) : json_null(), "parent",
                  etdp->parent ? agent_status_mac(etdp->parent->link.peer.node) : json_null(), "period_ms",
                  number_or_null(is_attached ? etdp->period_ms : 0), "ports", ports, "sent",
                  count_frames(etdp->counters.sent, node->bfd_sent), "received",
                  count_frames(etdp->counters.received, node->bfd_received), "drops", drops);
    json_object_set_new(*(json_t **)result, "name", control_socket_string(node->settings.hddp.name));
    json_object_set_new(*(json_t **)result, "key", name_key(etdp->settings.wire.key));
    if (etdp->settings.wire.has_previous_key)
        json_object_set_new(*(json_t **)result, "previous_key", name_key(etdp->settings.wire.previous_key));
    if (node->settings.runs_hddp)
        json_object_set_new(*(json_t **)result, "hddp", describe_hddp(&node->hddp));
}

json_t *agent_status(struct agent *agent)
{
    json_t *result;

    agent_call(agent, describe, &result);
    return result;
}

json_t *agent_status_refer_to_root(void *context, struct control_call *call)
{
    error_format(&call->error, "only knit-root has the map; give its socket with --ctl");
    return NULL;
}
