#include "root/fault_commands.h"

#include <inttypes.h>
#include <string.h>

#include "root/node_lookup.h"
#include "root/registry_events.h"
#include "root/registry_json.h"

#define WHY "an operator has asked for that"

json_t *fault_commands_list(struct tracker *tracker)
{
    const struct registry *registry = tracker_catch_up(tracker);
    json_t *faults = registry_json_faults(registry, tracker_expected(tracker), false);
    json_t *awaited = registry_json_awaited(registry);
    size_t n_awaited = json_array_size(json_object_get(awaited, "nodes")) +
                       json_array_size(json_object_get(awaited, "links"));

    if (n_awaited > 0 && tracker_now().monotonic_ms < registry->awaits_until)
        json_object_set_new(faults, "awaited", json_integer((json_int_t)n_awaited));
    json_decref(awaited);
    return faults;
}

json_t *fault_commands_inventory(struct tracker *tracker)
{
    const struct registry *registry = tracker_catch_up(tracker);

    return registry_json_inventory(registry, tracker_expected(tracker), tracker_now().unix_ms);
}

json_t *fault_commands_history(struct tracker *tracker, struct control_call *call)
{
    json_t *count = json_object_get(call->request, "count");
    json_int_t most = count ? json_integer_value(count) : HISTORY_MAX_EVENTS;

    if (most < 1) {
        error_format(&call->error, "the count is not valid; give a number above 0");
        return NULL;
    }
    return json_pack(
        "{so}", "events",
        history_list(&tracker_catch_up(tracker)->history, (size_t)MIN(most, HISTORY_MAX_EVENTS)));
}

static struct registry_node *find_node(const struct registry *registry, const struct expected *expected,
                                       const char *word, struct error *error)
{
    json_t *nodes = registry_json_nodes(registry);
    json_t *members = node_lookup(nodes, word, error);
    struct registry_node *node = members ? registry_find_node(registry, registry_text(members, "id")) : NULL;

    if (!node && expected_find_missing(expected, word))
        error_format(error, "'%s' is only expected; take it out of the file of --expect, and reload", word);
    json_decref(nodes);
    return node;
}

static bool forget_node(struct registry *registry, struct registry_node *node, const char *word,
                        struct error *error)
{
    if (node->entry.is_present)
        return ERROR_SET(error, "'%s' is on the map; forget it once it has gone", word);
    registry_events_forget_node(registry, node, tracker_now().unix_ms, WHY);
    return true;
}

/* The port is a number or a name. */
static bool ends_at(const struct registry_link *link, const struct registry_node *node, const char *port)
{
    for (unsigned end = 0; end < 2; end++) {
        const char *name = registry_text(link->entry.members, end ? "target_port_name" : "source_port_name");
        char number[sizeof "4294967295"];

        snprintf(number, sizeof number, "%" PRIu32, link->ports[end]);
        if (link->ends[end] == node && *port && (strcmp(port, number) == 0 || strcmp(port, name) == 0))
            return true;
    }
    return false;
}

static bool forget_links(struct registry *registry, const struct registry_node *node, const char *word,
                         const char *port, struct error *error)
{
    unsigned n_forgotten = 0;
    bool is_up = false;

    REGISTRY_FOREACH (entry, &registry->links) {
        if (!ends_at(registry_link_of(entry), node, port))
            continue;
        is_up |= entry->is_present;
        if (!entry->is_present) {
            registry_events_forget_link(registry, registry_link_of(entry), tracker_now().unix_ms, WHY);
            n_forgotten++;
        }
    }
    if (n_forgotten == 0 && is_up)
        return ERROR_SET(error, "the link on port %s of '%s' is up; forget it once it has gone", port, word);
    return n_forgotten > 0 ||
           ERROR_SET(error, "no link is known on port %s of '%s'; see knitctl faults", port, word);
}

json_t *fault_commands_forget(struct tracker *tracker, struct control_call *call)
{
    struct registry *registry = tracker_catch_up(tracker);
    const char *word = control_call_argument(call, 0);
    struct registry_node *node = find_node(registry, tracker_expected(tracker), word, &call->error);

    if (!node || !(control_call_count_arguments(call) > 1
                       ? forget_links(registry, node, word, control_call_argument(call, 1), &call->error)
                       : forget_node(registry, node, word, &call->error)))
        return NULL;
    registry_sweep(registry);
    tracker_catch_up(tracker);
    if (tracker_save(tracker, &call->error))
        return json_object();
    error_prefix(&call->error, "it is forgotten, but a restart would bring it back");
    return NULL;
}
