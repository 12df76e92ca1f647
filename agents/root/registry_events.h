/* Puts what has happened to a node or link into words, for the history and the log. */
#pragma once

#include "root/registry.h"

enum registry_event {
    REGISTRY_EVENT_ADDED,
    REGISTRY_EVENT_UP,
    REGISTRY_EVENT_DOWN,
    REGISTRY_EVENT_UNREACHABLE,
    REGISTRY_EVENT_FORGOTTEN,
};

struct registry_occasion {
    enum registry_event event;
    int64_t time_ms;
    const char *why; /* or NULL */
    bool while_root_was_down;
};

void registry_events_tell_node(struct registry *registry, const struct registry_node *node,
                               struct registry_occasion occasion);
void registry_events_tell_link(struct registry *registry, const struct registry_link *link,
                               struct registry_occasion occasion);

/* These doom it and say so. Call registry_sweep() afterwards. */
void registry_events_forget_node(struct registry *registry, struct registry_node *node, int64_t time_ms,
                                 const char *why);
void registry_events_forget_link(struct registry *registry, struct registry_link *link, int64_t time_ms,
                                 const char *why);

const char *registry_events_reason(enum registry_cause cause);

/* A new object with the node's id, name and kind. A name that it lacks is null. */
json_t *registry_events_identify(const struct registry_node *node);
