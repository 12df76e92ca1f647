#include "daemon/switch_metrics.h"

#include <inttypes.h>
#include <rte_cycles.h>

#include "daemon/command_context.h"
#include "daemon/packet_accounting.h"
#include "lib/memory.h"
#include "node/agent_metrics.h"
#include "ports/drivers/mbuf_pools.h"

/* A family whose samples are one member of each of several structures. */
struct family {
    const char *name;
    const char *help;
    size_t offset; /* of a uint64_t */
};

static uint64_t value_in(const void *sample, const struct family *family)
{
    return *(const uint64_t *)((const char *)sample + family->offset);
}

struct port_sample {
    uint64_t has_carrier;
    uint64_t is_live;
    uint64_t n_failures;
    uint64_t is_drained;
    struct port_statistics counts;
};

#define OF_PORT(member) offsetof(struct port_sample, member)

static const struct family port_families[] = {
    {"knit_port_carrier", "Whether the port has carrier.", OF_PORT(has_carrier)},
    {"knit_port_live", "Whether the port has carrier and neither BFD nor a controller holds it down.",
     OF_PORT(is_live)},
    {"knit_port_drained", "Whether groups avoid the port.", OF_PORT(is_drained)},
    {"knit_port_failures_total", "Times that the port has ceased to be live.", OF_PORT(n_failures)},
    {"knit_port_rx_packets_total", "Frames received.", OF_PORT(counts.received.packets)},
    {"knit_port_rx_bytes_total", "Bytes received.", OF_PORT(counts.received.bytes)},
    {"knit_port_rx_dropped_total", "Frames lost on arrival.", OF_PORT(counts.receive_drops)},
    {"knit_port_rx_errors_total", "Malformed frames received.", OF_PORT(counts.receive_errors)},
    {"knit_port_tx_packets_total", "Frames sent.", OF_PORT(counts.sent.packets)},
    {"knit_port_tx_bytes_total", "Bytes sent.", OF_PORT(counts.sent.bytes)},
    {"knit_port_tx_dropped_total", "Frames dropped on their way out.", OF_PORT(counts.send_drops)},
    {"knit_port_tx_errors_total", "Frames that the device failed to send.", OF_PORT(counts.send_errors)},
};

static void write_ports(const struct port_list *ports, struct metrics *metrics)
{
    struct port_sample *samples = memory_zeroed(ports->count * sizeof *samples);

    for (unsigned i = 0; i < ports->count; i++) {
        const struct switch_port *port = switch_port_of(ports->ports[i]);

        samples[i] = (struct port_sample){port->state.has_carrier, port->port.live, port->n_failures,
                                          (port->faults & PORT_FAULT_DRAINED) != 0};
        switch_port_read_statistics(port, &samples[i].counts);
    }
    for (const struct family *family = port_families; family < port_families + ARRAY_SIZE(port_families);
         family++) {
        metrics_start(metrics, family->name, family->help);
        for (unsigned i = 0; i < ports->count; i++) {
            const struct switch_port *port = switch_port_of(ports->ports[i]);
            struct metrics_digits number = metrics_digits(port->port.number);

            metrics_add(metrics, METRICS_LABELS({"port", number.text}, {"name", port->spec.name}),
                        value_in(&samples[i], family));
        }
    }
    free(samples);
}

struct table_sample {
    uint64_t n_flows;
    uint64_t lookups;
    uint64_t misses;
};

/* Misses and not matches: those are a difference, which can fall between two readings of busy counters. */
static const struct family table_families[] = {
    {"knit_table_flows", "Flows in the table.", offsetof(struct table_sample, n_flows)},
    {"knit_table_lookups_total", "Packets that came to the table.", offsetof(struct table_sample, lookups)},
    {"knit_table_misses_total", "Packets that matched no flow.", offsetof(struct table_sample, misses)},
};

static void write_tables(const struct tables *tables, struct metrics *metrics)
{
    struct table_sample samples[N_TABLES] = {0};

    tables_collect_counts(tables);
    for (unsigned i = 0; i < N_TABLES; i++) {
        samples[i].n_flows = tables->flow_tables[i].n_flows;
        for (unsigned worker_id = 0; worker_id < tables->n_workers; worker_id++) {
            samples[i].misses += count_read(&tables->counters[worker_id]->by_table[i].misses);
            samples[i].lookups += count_read(&tables->counters[worker_id]->by_table[i].lookups);
        }
    }
    for (const struct family *family = table_families; family < table_families + ARRAY_SIZE(table_families);
         family++) {
        metrics_start(metrics, family->name, family->help);
        for (unsigned i = 0; i < N_TABLES; i++) {
            struct metrics_digits number = metrics_digits(i);

            if (i == 0 || samples[i].n_flows > 0 || samples[i].lookups > 0)
                metrics_add(metrics, METRICS_LABELS({"table", number.text}), value_in(&samples[i], family));
        }
    }
    metrics_write(metrics, "knit_groups", "Groups.", tables->groups.by_id.count);
    metrics_write(metrics, "knit_meters", "Meters.", tables->meters.by_id.count);
}

static void write_pipelines(const struct datapath *datapath, struct metrics *metrics)
{
    struct cache_counts cache = datapath_count_cache(datapath);

    metrics_write(metrics, "knit_cache_hits_total", "Packets whose path was cached.", cache.hits);
    metrics_write(metrics, "knit_cache_misses_total", "Packets sought in the cache in vain.", cache.misses);
    metrics_write(metrics, "knit_translator_in_use", "Whether some flow or group uses an extension.",
                  datapath->fabric.tables->parse_need.depth == PARSE_EXTENDED);
    metrics_start(metrics, "knit_learn_requests_total",
                  "Changes that learn and fin_timeout actions have asked for.");
    for (enum lesson_outcome outcome = 0; outcome < LESSON_OUTCOMES; outcome++)
        metrics_add(metrics, METRICS_LABELS({"outcome", lesson_outcome_name(outcome)}),
                    datapath_count_lessons(datapath, outcome));
    metrics_start(metrics, "knit_drops_total", "Frames discarded.");
    for (enum drop reason = DROP_NONE + 1; reason < DROP_REASONS; reason++)
        metrics_add(metrics, METRICS_LABELS({"reason", pipeline_drop_name(reason)}),
                    datapath_count_drops(datapath, reason));
}

static const struct family worker_families[] = {
    {"knit_worker_busy_cycles_total", "Cycles that the worker has spent on frames.",
     offsetof(struct load, cycles)},
    {"knit_worker_packets_total", "Frames that the worker has received.", offsetof(struct load, packets)},
};

static void write_workers(const struct port_manager *ports, struct metrics *metrics)
{
    const struct workers *workers = port_manager_workers(ports);

    for (const struct family *family = worker_families;
         family < worker_families + ARRAY_SIZE(worker_families); family++) {
        metrics_start(metrics, family->name, family->help);
        for (unsigned i = 0; i < workers_count(workers); i++) {
            const struct work_done *done = workers_describe(workers, i).done;
            const struct load sample = {count_read(&done->cycles), count_read(&done->packets)};
            struct metrics_digits number = metrics_digits(i);

            metrics_add(metrics, METRICS_LABELS({"worker", number.text}), value_in(&sample, family));
        }
    }
    metrics_write(metrics, "knit_cycles_per_second", "The rate of the clock that counts those cycles.",
                  rte_get_tsc_hz());
    metrics_write(metrics, "knit_rxq_moves_total", "Times that a receive queue has moved to another worker.",
                  balancer_count_moves(port_manager_balancer(ports)));
}

static void write_accounts(const struct switch_state *state, struct metrics *metrics)
{
    struct frame_accounts frames = packet_accounting_count_frames(state);
    struct mbuf_accounts mbufs = packet_accounting_count_mbufs(state->datapath);

    metrics_write(metrics, "knit_rx_packets_total", "Frames received by all ports, past and present.",
                  frames.received);
    metrics_write(metrics, "knit_rx_dropped_total", "Frames lost on arrival at those.", frames.receive_drops);
    metrics_write(metrics, "knit_tx_packets_total", "Frames sent by those.", frames.sent);
    metrics_write(metrics, "knit_packet_ins_total", "Frames queued for at least one controller.",
                  frames.packet_ins);
    metrics_write(metrics, "knit_packet_ins_abandoned_total",
                  "Packet-ins that were waiting for room in a channel when it ended.", state->n_abandoned);
    metrics_write(metrics, "knit_packet_outs_total", "Frames that controllers have sent or released.",
                  frames.packet_outs);
    metrics_write(metrics, "knit_mbufs", "Packet buffers.", mbufs.total);
    metrics_write(metrics, "knit_mbufs_free", "Packet buffers in a pool or a thread's cache.", mbufs.free);
    metrics_write(metrics, "knit_mbufs_posted", "Packet buffers ready for Linux to fill.", mbufs.posted);
    metrics_write(metrics, "knit_mbufs_passing", "Frames on their way between threads.", mbufs.passing);
    metrics_write(metrics, "knit_mbuf_shortages_total",
                  "Requests for packet buffers that a pool could not meet.", mbuf_pools_count_shortages());
}

#define OF_CHANNEL(member) offsetof(struct endpoint_counts, member)

static const struct family channel_families[] = {
    {"knit_channel_connections", "Connections that are past their hellos.", OF_CHANNEL(n_ready)},
    {"knit_channel_unsent_bytes", "What those have yet to send.", OF_CHANNEL(unsent_bytes)},
    {"knit_channel_connections_total", "Connections that have got that far.", OF_CHANNEL(n_connections)},
    {"knit_channel_requests_total", "Requests served, without echoes.", OF_CHANNEL(n_requests)},
    {"knit_channel_refusals_total", "Requests answered with an error.", OF_CHANNEL(n_errors)},
};

static void write_channels(const struct command_context *sources, struct metrics *metrics)
{
    for (const struct family *family = channel_families;
         family < channel_families + ARRAY_SIZE(channel_families); family++) {
        metrics_start(metrics, family->name, family->help);
        for (unsigned i = 0; i < sources->settings->n_targets; i++) {
            struct endpoint_counts counts = server_read_counts(sources->server, i);

            metrics_add(metrics, METRICS_LABELS({"target", sources->settings->targets[i].text}),
                        value_in(&counts, family));
        }
    }
}

void switch_metrics_write(void *context, struct metrics *metrics)
{
    const struct command_context *sources = context;
    const struct datapath *datapath = sources->datapath;
    char dpid[sizeof "0123456789abcdef"];

    offload_collect_gradually(datapath->offload);
    snprintf(dpid, sizeof dpid, "%016" PRIx64, datapath->id);
    metrics_start(metrics, "knit_switch_info", "The datapath ID.");
    metrics_add(metrics, METRICS_LABELS({"dpid", dpid}), 1);
    write_ports(datapath_ports(datapath), metrics);
    write_tables(datapath->fabric.tables, metrics);
    write_pipelines(datapath, metrics);
    write_workers(datapath->ports, metrics);
    write_accounts(server_state(sources->server), metrics);
    write_channels(sources, metrics);
    if (datapath->agent)
        agent_metrics_write(datapath->agent, metrics);
}
