#include "root/registry_json.h"

#include <string.h>
#include <time.h>

#include "lib/memory.h"
#include "root/registry_events.h"

static json_t *iso_8601(int64_t unix_ms)
{
    time_t seconds = (time_t)(unix_ms / 1000);
    char text[40];
    struct tm utc;

    if (!gmtime_r(&seconds, &utc) || !strftime(text, sizeof text, "%FT%TZ", &utc))
        return json_null();
    return json_string(text);
}

static json_t *add_state(json_t *described, const char *state, int64_t since_ms)
{
    json_object_update_new(described, json_pack("{ss sI so}", "state", state, "since_ms",
                                                (json_int_t)since_ms, "since", iso_8601(since_ms)));
    return described;
}

static json_t *describe_lost_node(struct registry_entry *entry, bool in_full)
{
    const struct registry_node *node = registry_node_of(entry);
    json_t *described = registry_events_identify(node);

    if (in_full)
        json_object_update_missing(described, entry->members);
    add_state(described, registry_state_name(entry->state), entry->since_ms);
    json_object_set_new(described, "reason", json_string(registry_events_reason(node->cause)));
    return described;
}

static json_t *identify_expected(const struct expected_device *device)
{
    return json_pack("{ss? ss? sn}", "id", device->id, "name", device->name, "kind");
}

static json_t *describe_missing(const struct expected_device *device)
{
    json_t *described = add_state(identify_expected(device), "missing", device->missing_since_ms);

    json_object_set_new(described, "reason", json_string("it is expected, and the root has never seen it"));
    return described;
}

static json_t *describe_lost_link(struct registry_entry *entry)
{
    json_t *described = json_copy(entry->members);

    for (unsigned end = 0; end < 2; end++) {
        json_t *name = json_object_get(registry_link_of(entry)->ends[end]->entry.members, "name");

        if (name)
            json_object_set(described, end ? "target_name" : "source_name", name);
    }
    return add_state(described, registry_state_name(entry->state), entry->since_ms);
}

static void add_problems(json_t *problems, const struct registry_entry *entry)
{
    json_t *problem;
    size_t i;

    json_array_foreach (json_object_get(entry->members, "problems"), i, problem)
        json_array_append_new(problems, json_pack("{ss sO? sO? sO?}", "id", entry->key, "name",
                                                  json_object_get(entry->members, "name"), "port",
                                                  json_object_get(problem, "port"), "text",
                                                  json_object_get(problem, "text")));
}

json_t *registry_json_faults(const struct registry *registry, const struct expected *expected, bool in_full)
{
    json_t *nodes = json_array();
    json_t *links = json_array();
    json_t *problems = json_array();

    REGISTRY_FOREACH (entry, &registry->nodes) {
        if (entry->is_present)
            add_problems(problems, entry);
        else if (registry_is_lost(entry))
            json_array_append_new(nodes, describe_lost_node(entry, in_full));
    }
    for (size_t i = 0; i < expected->count; i++) {
        if (expected->devices[i].is_missing)
            json_array_append_new(nodes, describe_missing(&expected->devices[i]));
    }
    REGISTRY_FOREACH (entry, &registry->links) {
        if (registry_is_fault(entry))
            json_array_append_new(links, describe_lost_link(entry));
    }
    return json_pack("{so so so}", "nodes", nodes, "links", links, "problems", problems);
}

static bool is_awaited(const struct registry_entry *entry)
{
    return !entry->is_present && entry->state == REGISTRY_UP;
}

static json_t *list_awaited(const struct registry_table *table)
{
    json_t *list = json_array();

    REGISTRY_FOREACH (entry, table) {
        if (is_awaited(entry))
            json_array_append(list, entry->members);
    }
    return list;
}

json_t *registry_json_awaited(const struct registry *registry)
{
    return json_pack("{so so}", "nodes", list_awaited(&registry->nodes), "links",
                     list_awaited(&registry->links));
}

json_t *registry_json_nodes(const struct registry *registry)
{
    json_t *list = json_array();

    REGISTRY_FOREACH (entry, &registry->nodes) {
        if (entry->is_present || entry->state != REGISTRY_NEW)
            json_array_append(list, entry->members);
    }
    return list;
}

static bool forwards(const struct registry_node *node)
{
    const char *kind = registry_text(node->entry.members, "kind");

    return strcmp(kind, "host") != 0 && strcmp(kind, "sensor") != 0;
}

/* How well the link tells where the node at this end is attached. A node of a tree hangs from its parent. */
static int rate_attachment(const struct registry_link *link, unsigned end)
{
    json_t *members = link->ends[end]->entry.members;
    const struct registry_node *other = link->ends[!end];
    bool is_to_parent = strcmp(registry_text(members, "parent"), other->entry.key) == 0 &&
                        json_integer_value(json_object_get(members, "parent_port")) == link->ports[end];

    if (strcmp(registry_text(members, "kind"), "root") == 0)
        return 0;
    return 1 + 16 * link->entry.is_present + 8 * is_to_parent + 4 * !link->failed_alone +
           2 * (json_object_get(other->entry.members, "dpid") != NULL) + forwards(other);
}

static json_t *describe_attachment(const struct registry_link *link, unsigned end)
{
    const struct registry_entry *node = &link->ends[end]->entry;

    return json_pack("{ss sO? so sO?}", "attached_to", node->key, "attached_to_name",
                     json_object_get(node->members, "name"), "port",
                     link->ports[end] ? json_integer(link->ports[end]) : json_null(), "port_name",
                     json_object_get(link->entry.members, end ? "target_port_name" : "source_port_name"));
}

/* From each ID to a pair of the best rating and its attachment. */
static json_t *find_attachments(const struct registry *registry)
{
    json_t *best = json_object();

    REGISTRY_FOREACH (entry, &registry->links) {
        const struct registry_link *link = registry_link_of(entry);

        for (unsigned end = 0; end < 2; end++) {
            const char *id = link->ends[end]->entry.key;
            int rating = rate_attachment(link, end);

            if (rating > json_integer_value(json_array_get(json_object_get(best, id), 0)))
                json_object_set_new(best, id, json_pack("[io]", rating, describe_attachment(link, !end)));
        }
    }
    return best;
}

/* Every device has the same members in the same order. */
static json_t *start_device(json_t *identity, const char *state)
{
    json_object_update_new(identity,
                           json_pack("{ss s[] sn sn sn sn sn sn}", "state", state, "addresses", "attached_to",
                                     "attached_to_name", "port", "port_name", "last_seen_ms", "last_seen"));
    return identity;
}

static json_t *describe_device(struct registry_entry *entry, json_t *attachment, int64_t now_ms)
{
    const struct registry_node *node = registry_node_of(entry);
    const char *state = entry->is_present   ? "up"
                        : is_awaited(entry) ? "awaited"
                                            : registry_state_name(entry->state);
    json_t *device = start_device(registry_events_identify(node), state);
    json_t *addresses = json_object_get(entry->members, "addresses");
    int64_t seen_ms = json_integer_value(json_object_get(entry->members, "last_seen_ms"));

    if (!seen_ms)
        seen_ms = entry->is_present ? now_ms : node->last_seen_ms;
    if (addresses)
        json_object_set(device, "addresses", addresses);
    if (attachment)
        json_object_update(device, attachment);
    json_object_set_new(device, "last_seen_ms", json_integer(seen_ms));
    json_object_set_new(device, "last_seen", iso_8601(seen_ms));
    return device;
}

static int compare_keys(const void *one, const void *other)
{
    return strcmp((*(struct registry_entry *const *)one)->key, (*(struct registry_entry *const *)other)->key);
}

json_t *registry_json_inventory(const struct registry *registry, const struct expected *expected,
                                int64_t now_ms)
{
    struct registry_entry **sorted =
        memory_zeroed((registry->nodes.by_key.count + 1) * sizeof(struct registry_entry *));
    json_t *attachments = find_attachments(registry);
    json_t *devices = json_array();
    size_t n = 0;

    REGISTRY_FOREACH (entry, &registry->nodes) {
        if (entry->is_present || entry->state != REGISTRY_NEW)
            sorted[n++] = entry;
    }
    qsort(sorted, n, sizeof(struct registry_entry *), compare_keys);
    for (size_t i = 0; i < n; i++) {
        json_t *attachment = json_array_get(json_object_get(attachments, sorted[i]->key), 1);

        json_array_append_new(devices, describe_device(sorted[i], attachment, now_ms));
    }
    for (size_t i = 0; i < expected->count; i++) {
        if (expected->devices[i].is_missing)
            json_array_append_new(devices, start_device(identify_expected(&expected->devices[i]), "missing"));
    }
    json_decref(attachments);
    free(sorted);
    return json_pack("{so}", "devices", devices);
}
