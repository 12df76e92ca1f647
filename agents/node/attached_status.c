#include "node/attached_status.h"

#include "lib/control_socket.h"
#include "lib/mac.h"
#include "lib/memory.h"

struct sample {
    bool hears_lldp;
    bool sends_lldp;
    struct lldp_counters lldp;
    struct ip_addresses addresses;
    unsigned count;
    struct attached_device *devices;
};

/* Only a copy is made on the agent's thread, which must not be held up. */
static void take_sample(struct agent *agent, void *result)
{
    const struct node *node = agent_node(agent);
    const struct attached_device *device;
    struct sample *sample = result;

    *sample = (struct sample){node->settings.runs_etdp || node->settings.runs_lldp, node->settings.runs_lldp,
                              node->lldp.counters, node->addresses,
                              .devices = memory_zeroed((node->attached_table.count + 1) * sizeof *device)};
    TAILQ_FOREACH (device, &node->attached, siblings)
        sample->devices[sample->count++] = *device;
}

struct attached_device *attached_status_copy(struct agent *agent, unsigned *count,
                                             struct ip_addresses *own_addresses)
{
    struct sample sample;

    agent_call(agent, take_sample, &sample);
    *count = sample.count;
    *own_addresses = sample.addresses;
    return sample.devices;
}

json_t *attached_status_addresses(const struct ip_addresses *addresses)
{
    json_t *list = json_array();

    for (unsigned i = 0; i < addresses->count; i++)
        json_array_append_new(list, json_string(ip_address_to_text(&addresses->items[i]).text));
    return list;
}

/* The age is right even if `seen_at` has wrapped, as it does for a time before this machine's boot. */
json_int_t attached_status_last_seen_ms(const struct attached_device *device)
{
    uint64_t age_ns = clock_now_ns() - device->seen_at;
    uint64_t now_ns = clock_calendar_ns();

    return (json_int_t)((now_ns - MIN(now_ns, age_ns)) / NS_PER_MS);
}

static json_t *text_or_null(const char *text)
{
    return *text ? control_socket_string(text) : json_null();
}

static json_t *describe_device(const struct attached_device *device)
{
    return json_pack(
        "{si ss ss ss so so so sI}", "port", device->port, "id", mac_to_text(device->id).text, "kind",
        hddp_frame_type_name(device->type), "found_by", attached_device_source_name(device->source), "name",
        text_or_null(device->name), "port_name", text_or_null(device->port_name), "addresses",
        attached_status_addresses(&device->addresses), "last_seen_ms", attached_status_last_seen_ms(device));
}

static json_t *describe_lldp(const struct sample *sample)
{
    json_t *drops = json_object();

    for (enum lldp_drop reason = 0; reason < LLDP_DROP_REASONS; reason++)
        json_object_set_new(drops, lldp_drop_name(reason),
                            json_integer((json_int_t)sample->lldp.drops[reason]));
    return json_pack("{sb sI sI so}", "sends", sample->sends_lldp, "sent", (json_int_t)sample->lldp.sent,
                     "received", (json_int_t)sample->lldp.received, "drops", drops);
}

static int compare_devices(const void *first, const void *second)
{
    const struct attached_device *one = first;
    const struct attached_device *other = second;

    return one->port != other->port ? one->port - other->port : (one->id > other->id) - (one->id < other->id);
}

void attached_status_describe(struct agent *agent, json_t *status)
{
    json_t *devices = json_array();
    struct sample sample;

    agent_call(agent, take_sample, &sample);
    qsort(sample.devices, sample.count, sizeof *sample.devices, compare_devices);
    for (unsigned i = 0; i < sample.count; i++)
        json_array_append_new(devices, describe_device(&sample.devices[i]));
    json_object_set_new(status, "addresses", attached_status_addresses(&sample.addresses));
    json_object_set_new(status, "attached", devices);
    if (sample.hears_lldp)
        json_object_set_new(status, "lldp", describe_lldp(&sample));
    free(sample.devices);
}

static void write_lldp(const struct lldp_counters *counters, struct metrics *metrics)
{
    metrics_write(metrics, "knit_lldp_sent_frames_total", "LLDP frames sent.", counters->sent);
    metrics_write(metrics, "knit_lldp_received_frames_total", "LLDP frames accepted.", counters->received);
    metrics_start(metrics, "knit_lldp_drops_total", "LLDP frames from which the agent has learnt nothing.");
    for (enum lldp_drop reason = 0; reason < LLDP_DROP_REASONS; reason++)
        metrics_add(metrics, METRICS_LABELS({"reason", lldp_drop_name(reason)}), counters->drops[reason]);
}

void attached_status_write_metrics(struct agent *agent, struct metrics *metrics)
{
    struct sample sample;

    agent_call(agent, take_sample, &sample);
    metrics_start(metrics, "knit_attached_devices", "Devices beside this node that run no agent.");
    for (enum attached_source source = ATTACHED_BY_LLDP; source <= ATTACHED_BY_NEIGHBOUR_TABLE; source++) {
        unsigned count = 0;

        for (unsigned i = 0; i < sample.count; i++)
            count += sample.devices[i].source == source;
        metrics_add(metrics, METRICS_LABELS({"found_by", attached_device_source_name(source)}), count);
    }
    if (sample.hears_lldp)
        write_lldp(&sample.lldp, metrics);
    free(sample.devices);
}
