#include "node/agent_metrics.h"

#include "lib/memory.h"

struct port_sample {
    uint16_t number;
    char name[IFNAMSIZ];
    bool is_live;
    unsigned n_neighbours;
    bool has_session;
    bool session_is_up;
    bool is_authenticated;
    uint64_t n_failures;
    bool is_drained;
    bool has_problem;
};

struct sample {
    bool runs_etdp;
    bool runs_hddp;
    bool is_attached;
    bool has_previous_key;
    uint64_t n_parents;
    uint64_t bfd_sent;
    uint64_t bfd_received;
    struct etdp_counters etdp;
    struct hddp_counters hddp;
    unsigned n_ports;
    struct port_sample *ports;
};

static void take_sample(struct agent *agent, void *result)
{
    const struct node *node = agent_node(agent);
    struct sample *sample = result;
    struct node_port *port;
    unsigned n_ports = 0;

    TAILQ_FOREACH (port, &node->ports, siblings)
        n_ports++;
    *sample = (struct sample){.runs_etdp = node->settings.runs_etdp,
                              .runs_hddp = node->settings.runs_hddp,
                              .is_attached = etdp_is_attached(&node->etdp),
                              .has_previous_key = node->etdp.settings.wire.has_previous_key,
                              .n_parents = node->etdp.n_parents,
                              .bfd_sent = node->bfd_sent,
                              .bfd_received = node->bfd_received,
                              .etdp = node->etdp.counters,
                              .hddp = node->hddp.counters,
                              .ports = memory_zeroed(n_ports * sizeof *sample->ports)};
    TAILQ_FOREACH (port, &node->ports, siblings) {
        struct port_sample *copy = &sample->ports[sample->n_ports++];

        *copy =
            (struct port_sample){.number = port->settings.number,
                                 .is_live = port->is_up && !port->is_held_down,
                                 .n_neighbours = port->etdp.link.has_neighbour + port->segment.n_neighbours,
                                 .is_drained = port->is_drained,
                                 .has_problem = port->problem,
                                 .has_session = port->has_session,
                                 .session_is_up = port->session.state == BFD_UP,
                                 .is_authenticated = port->session.remote.auth.type != BFD_AUTH_NONE,
                                 .n_failures = port->session.n_failures};
        memcpy(copy->name, port->settings.name, sizeof copy->name);
    }
}

static void add_for_port(const struct metrics *metrics, const struct port_sample *port, uint64_t value)
{
    struct metrics_digits number = metrics_digits(port->number);

    metrics_add(metrics, METRICS_LABELS({"port", number.text}, {"name", port->name}), value);
}

static void write_ports(const struct sample *sample, struct metrics *metrics)
{
    const struct port_sample *end = sample->ports + sample->n_ports;

    metrics_start(metrics, "knit_agent_port_live", "Whether the port is up and BFD does not hold it down.");
    for (const struct port_sample *port = sample->ports; port < end; port++)
        add_for_port(metrics, port, port->is_live);
    metrics_start(metrics, "knit_agent_port_drained", "Whether either end has drained the port's link.");
    for (const struct port_sample *port = sample->ports; port < end; port++)
        add_for_port(metrics, port, port->is_drained);
    metrics_start(metrics, "knit_agent_port_problem", "Whether knitctl agents names a problem of the port.");
    for (const struct port_sample *port = sample->ports; port < end; port++)
        add_for_port(metrics, port, port->has_problem);
    metrics_start(metrics, "knit_bfd_up", "Whether the port's BFD session is up.");
    for (const struct port_sample *port = sample->ports; port < end; port++) {
        if (port->has_session)
            add_for_port(metrics, port, port->session_is_up);
    }
    metrics_start(metrics, "knit_bfd_authenticated",
                  "Whether the BFD peer's last accepted packet was signed.");
    for (const struct port_sample *port = sample->ports; port < end; port++) {
        if (port->has_session)
            add_for_port(metrics, port, port->is_authenticated);
    }
    metrics_start(metrics, "knit_bfd_failures_total", "Times that the port's BFD session has gone down.");
    for (const struct port_sample *port = sample->ports; port < end; port++) {
        if (port->has_session)
            add_for_port(metrics, port, port->n_failures);
    }
}

static void write_tree(const struct sample *sample, struct metrics *metrics)
{
    unsigned n_neighbours = 0;

    for (unsigned i = 0; i < sample->n_ports; i++)
        n_neighbours += sample->ports[i].n_neighbours;
    metrics_write(metrics, "knit_tree_attached", "Whether the node is a root or has a way to one.",
                  sample->is_attached);
    metrics_write(metrics, "knit_tree_previous_key", "Whether a previous key is still accepted.",
                  sample->has_previous_key);
    metrics_write(metrics, "knit_tree_neighbours", "eTDP neighbours.", n_neighbours);
    metrics_write(metrics, "knit_tree_parents_total", "Parents taken: at the start, in repairs and in moves.",
                  sample->n_parents);
    metrics_write(metrics, "knit_tree_repairs_total",
                  "Times that it has lost its parent and found one again.", sample->etdp.n_repairs);
    metrics_start(metrics, "knit_tree_repair_seconds_total", "Time without a parent before those repairs.");
    metrics_add_seconds(metrics, NULL, sample->etdp.repair_ns);
}

static void add_frames(const struct metrics *metrics, const uint64_t *by_pdu, uint64_t bfd)
{
    metrics_add(metrics, METRICS_LABELS({"type", "bfd"}), bfd);
    for (enum etdp_pdu pdu = ETDP_TOPO_REQUEST; pdu < ETDP_PDU_LIMIT; pdu++)
        metrics_add(metrics, METRICS_LABELS({"type", etdp_frame_pdu_name(pdu)}), by_pdu[pdu]);
}

static void write_frames(const struct sample *sample, struct metrics *metrics)
{
    metrics_start(metrics, "knit_agent_sent_frames_total", "BFD and eTDP frames sent.");
    add_frames(metrics, sample->etdp.sent, sample->bfd_sent);
    metrics_start(metrics, "knit_agent_received_frames_total", "BFD and eTDP frames accepted.");
    add_frames(metrics, sample->etdp.received, sample->bfd_received);
    metrics_start(metrics, "knit_agent_drops_total", "BFD and eTDP frames discarded.");
    for (enum etdp_drop reason = 0; reason < ETDP_DROP_REASONS; reason++)
        metrics_add(metrics, METRICS_LABELS({"reason", etdp_drop_name(reason)}), sample->etdp.drops[reason]);
}

static void add_by_opcode(const struct metrics *metrics, const uint64_t *counts)
{
    for (enum hddp_opcode opcode = HDDP_REQUEST; opcode < HDDP_OPCODE_LIMIT; opcode++)
        metrics_add(metrics, METRICS_LABELS({"type", hddp_frame_opcode_name(opcode)}), counts[opcode]);
}

void agent_metrics_write_hddp(const struct hddp_counters *counters, struct metrics *metrics)
{
    metrics_start(metrics, "knit_hddp_sent_frames_total", "HDDP frames sent.");
    add_by_opcode(metrics, counters->sent);
    metrics_start(metrics, "knit_hddp_received_frames_total", "HDDP frames accepted.");
    add_by_opcode(metrics, counters->received);
    metrics_start(metrics, "knit_hddp_drops_total", "HDDP frames discarded.");
    for (enum hddp_drop reason = 0; reason < HDDP_DROP_REASONS; reason++)
        metrics_add(metrics, METRICS_LABELS({"reason", hddp_drop_name(reason)}), counters->drops[reason]);
}

void agent_metrics_write(struct agent *agent, struct metrics *metrics)
{
    struct sample sample;

    agent_call(agent, take_sample, &sample);
    write_ports(&sample, metrics);
    write_frames(&sample, metrics);
    if (sample.runs_etdp)
        write_tree(&sample, metrics);
    if (sample.runs_hddp)
        agent_metrics_write_hddp(&sample.hddp, metrics);
    free(sample.ports);
}
