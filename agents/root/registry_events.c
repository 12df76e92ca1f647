#include "root/registry_events.h"

#include <inttypes.h>

#include "lib/control_socket.h"
#include "lib/log.h"

static const struct {
    const char *of_node;
    const char *of_link;
    const char *words;
} events[] = {
    [REGISTRY_EVENT_ADDED] = {"node-added", "link-added", "is new"},
    [REGISTRY_EVENT_UP] = {"node-up", "link-up", "is up again"},
    [REGISTRY_EVENT_DOWN] = {"node-down", "link-down", "is down"},
    [REGISTRY_EVENT_UNREACHABLE] = {"node-unreachable", NULL, "is unreachable"},
    [REGISTRY_EVENT_FORGOTTEN] = {"node-forgotten", "link-forgotten", "is forgotten"},
};

const char *registry_events_reason(enum registry_cause cause)
{
    static const char *const reasons[REGISTRY_CAUSES] = {
        [REGISTRY_LINKS_FAILED] = "several of its links failed together, so it is dead",
        [REGISTRY_LINK_FAILED] =
            "its only link to the map failed, so the fault is in the node or in that link",
        [REGISTRY_CUT_OFF] = "it is cut off by a failure between it and the root",
        [REGISTRY_ROOT_ALONE] = "the root has lost its only link",
        [REGISTRY_DRAINED] = "the link that led to it was drained, and is down",
    };

    return reasons[cause];
}

json_t *registry_events_identify(const struct registry_node *node)
{
    json_t *members = node->entry.members;

    return json_pack("{ss sO? sO?}", "id", node->entry.key, "name", json_object_get(members, "name"), "kind",
                     json_object_get(members, "kind"));
}

/* Each kind has its own allowance in the log, so that a flood of one does not hide a node's death. */
static void write_log(enum registry_event event, bool is_node, const char *text)
{
    static struct log_site sites[ARRAY_SIZE(events)][2];
    bool is_loss = event == REGISTRY_EVENT_DOWN || event == REGISTRY_EVENT_UNREACHABLE;

    log_write_at(&sites[event][is_node],
                 is_loss                         ? LOG_LEVEL_WARNING
                 : event == REGISTRY_EVENT_ADDED ? LOG_LEVEL_DEBUG
                                                 : LOG_LEVEL_INFO,
                 "%s", text);
}

/* The builder holds the subject of the sentence. It takes over the details. */
static void tell(struct registry *registry, struct registry_occasion occasion, bool is_node,
                 struct text_builder *sentence, json_t *details)
{
    json_t *text;

    fprintf(sentence->stream, " %s", events[occasion.event].words);
    if (occasion.while_root_was_down) {
        fputs(" (a change while the root was down)", sentence->stream);
        json_object_set_new(details, "while_root_was_down", json_true());
    }
    if (occasion.why)
        fprintf(sentence->stream, ": %s", occasion.why);
    text = control_socket_built_string(sentence);
    write_log(occasion.event, is_node, json_string_value(text));
    history_add(&registry->history, occasion.time_ms,
                is_node ? events[occasion.event].of_node : events[occasion.event].of_link, text, details);
    registry->revision++;
}

void registry_events_tell_node(struct registry *registry, const struct registry_node *node,
                               struct registry_occasion occasion)
{
    const char *name = registry_text(node->entry.members, "name");
    const char *kind = registry_text(node->entry.members, "kind");
    struct text_builder sentence;
    FILE *stream = text_builder_start(&sentence);

    if (*name)
        fprintf(stream, "%s %s (%s)", kind, name, node->entry.key);
    else
        fprintf(stream, "%s %s", kind, node->entry.key);
    tell(registry, occasion, true, &sentence, registry_events_identify(node));
}

static void write_end(FILE *stream, const struct registry_link *link, unsigned end)
{
    const char *name = registry_text(link->ends[end]->entry.members, "name");
    const char *port_name = registry_text(link->entry.members, end ? "target_port_name" : "source_port_name");

    fputs(*name ? name : link->ends[end]->entry.key, stream);
    if (link->ports[end])
        fprintf(stream, " port %" PRIu32, link->ports[end]);
    if (*port_name)
        fprintf(stream, " (%s)", port_name);
}

void registry_events_tell_link(struct registry *registry, const struct registry_link *link,
                               struct registry_occasion occasion)
{
    struct text_builder sentence;
    FILE *stream = text_builder_start(&sentence);

    fputs("the link between ", stream);
    write_end(stream, link, 0);
    fputs(" and ", stream);
    write_end(stream, link, 1);
    tell(registry, occasion, false, &sentence,
         json_pack("{ss sI ss sI}", "source", link->ends[0]->entry.key, "source_port",
                   (json_int_t)link->ports[0], "target", link->ends[1]->entry.key, "target_port",
                   (json_int_t)link->ports[1]));
}

void registry_events_forget_node(struct registry *registry, struct registry_node *node, int64_t time_ms,
                                 const char *why)
{
    node->entry.is_doomed = true;
    registry_events_tell_node(registry, node,
                              (struct registry_occasion){REGISTRY_EVENT_FORGOTTEN, time_ms, why});
}

void registry_events_forget_link(struct registry *registry, struct registry_link *link, int64_t time_ms,
                                 const char *why)
{
    link->entry.is_doomed = true;
    registry_events_tell_link(registry, link,
                              (struct registry_occasion){REGISTRY_EVENT_FORGOTTEN, time_ms, why});
}
