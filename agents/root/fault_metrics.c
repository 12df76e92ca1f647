#include "root/fault_metrics.h"

#include "lib/clock.h"

enum quantity {
    UP,
    UNREACHABLE,
    DRAINED,
    SINCE
};

static void add_sample(const struct metrics *metrics, const struct metrics_label *labels,
                       const struct registry_entry *entry, enum quantity quantity)
{
    /* What has only just appeared may be gone again before it counts. */
    if (entry->state == REGISTRY_NEW && !entry->is_present)
        return;
    if (quantity == UP)
        metrics_add(metrics, labels, !registry_is_fault(entry));
    else if (quantity == UNREACHABLE)
        metrics_add(metrics, labels, registry_is_fault(entry) && entry->state == REGISTRY_UNREACHABLE);
    else if (quantity == DRAINED)
        metrics_add(metrics, labels, registry_flag(entry, "drained"));
    else if (entry->is_present && entry->state != REGISTRY_UP)
        metrics_add_seconds(metrics, labels, (uint64_t)entry->changed.unix_ms * NS_PER_MS);
    else
        metrics_add_seconds(metrics, labels, (uint64_t)entry->since_ms * NS_PER_MS);
}

static void write_nodes(const struct registry *registry, struct metrics *metrics, enum quantity quantity,
                        const char *name, const char *help)
{
    metrics_start(metrics, name, help);
    REGISTRY_FOREACH (entry, &registry->nodes)
        add_sample(metrics,
                   METRICS_LABELS({"id", entry->key}, {"name", registry_text(entry->members, "name")},
                                  {"kind", registry_text(entry->members, "kind")}),
                   entry, quantity);
}

static void write_links(const struct registry *registry, struct metrics *metrics, enum quantity quantity,
                        const char *name, const char *help)
{
    metrics_start(metrics, name, help);
    REGISTRY_FOREACH (entry, &registry->links) {
        const struct registry_link *link = registry_link_of(entry);
        const struct registry_entry *source = &link->ends[0]->entry;
        const struct registry_entry *target = &link->ends[1]->entry;
        struct metrics_digits ports[] = {metrics_digits(link->ports[0]), metrics_digits(link->ports[1])};

        add_sample(metrics,
                   METRICS_LABELS({"source", source->key},
                                  {"source_name", registry_text(source->members, "name")},
                                  {"source_port", ports[0].text}, {"target", target->key},
                                  {"target_name", registry_text(target->members, "name")},
                                  {"target_port", ports[1].text}),
                   entry, quantity);
    }
}

/* It goes on with the family of the nodes' times. */
static void write_expected(const struct expected *expected, struct metrics *metrics)
{
    const struct expected_device *end = expected->count ? expected->devices + expected->count : NULL;

    for (const struct expected_device *device = expected->devices; end && device < end; device++) {
        if (device->is_missing)
            metrics_add_seconds(metrics,
                                METRICS_LABELS({"id", device->id ? device->id : ""},
                                               {"name", device->name ? device->name : ""}),
                                (uint64_t)device->missing_since_ms * NS_PER_MS);
    }
    metrics_start(metrics, "knit_root_node_missing", "1 if a device of --expect has never been seen.");
    for (const struct expected_device *device = expected->devices; end && device < end; device++)
        metrics_add(
            metrics,
            METRICS_LABELS({"id", device->id ? device->id : ""}, {"name", device->name ? device->name : ""}),
            device->is_missing);
}

void fault_metrics_write(struct tracker *tracker, struct metrics *metrics)
{
    const struct registry *registry = tracker_catch_up(tracker);

    write_nodes(registry, metrics, UP, "knit_root_node_up", "0 if the node is down or unreachable.");
    write_nodes(registry, metrics, UNREACHABLE, "knit_root_node_unreachable",
                "1 if the node is only cut off by another failure.");
    write_nodes(registry, metrics, SINCE, "knit_root_node_change_time_seconds",
                "When the node came, went or was first missed, in Unix time.");
    write_expected(tracker_expected(tracker), metrics);
    write_links(registry, metrics, UP, "knit_root_link_up", "0 if the link is down or unreachable.");
    write_links(registry, metrics, UNREACHABLE, "knit_root_link_unreachable",
                "1 if neither end of the link is on the map.");
    write_links(registry, metrics, DRAINED, "knit_root_link_drained",
                "1 if the link was drained when last seen.");
    write_links(registry, metrics, SINCE, "knit_root_link_change_time_seconds",
                "When the link came or went, in Unix time.");
    metrics_write(metrics, "knit_root_state_failing", "1 while the file in --state-dir cannot be written.",
                  tracker_is_failing_to_save(tracker));
}
