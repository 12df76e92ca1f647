#include "root/diagnosis.h"

#include <inttypes.h>
#include <stdio.h>

#include "lib/clock.h"
#include "root/registry_events.h"

#define TOGETHER_MS 2000  /* neighbours notice one death within this time of each other */
#define FIRM_MS 2000      /* after which a node stays down, whatever becomes of its neighbours */
#define RECOVERY_MS 3000  /* for the rest of a region to follow its first node back onto the map */
#define DISCOVERY_MS 3000 /* for a new node's links to be found */

struct diagnosis {
    struct registry *registry;
    struct registry_time now;
    uint64_t again_at;
    const struct registry_link *only_link; /* of the root, if it has lost that */
};

/* If not, it arranges to look again then. */
static bool has_come(struct diagnosis *diagnosis, uint64_t time)
{
    if (diagnosis->now.monotonic_ms < time)
        diagnosis->again_at = MIN(diagnosis->again_at, time);
    return diagnosis->now.monotonic_ms >= time;
}

static bool is_settled(struct diagnosis *diagnosis, const struct registry_entry *entry)
{
    if (entry->is_restored && !entry->is_present && !has_come(diagnosis, diagnosis->registry->awaits_until))
        return false;
    return has_come(diagnosis, entry->changed.monotonic_ms + DIAGNOSIS_SETTLE_MS);
}

/* Whether something unreachable has been next to the map for so long that it is not on its way back. */
static bool stays_away(struct diagnosis *diagnosis, struct registry_entry *entry)
{
    if (!entry->suspect_from)
        entry->suspect_from = diagnosis->now.monotonic_ms;
    return has_come(diagnosis, entry->suspect_from + RECOVERY_MS);
}

/* Enters the state, and returns the event for that. It has the time of the change on the map, as far as
 * that keeps the history in order. */
static struct registry_occasion enter(struct diagnosis *diagnosis, struct registry_entry *entry,
                                      enum registry_state state)
{
    struct registry *registry = diagnosis->registry;
    bool was_lost = registry_is_lost(entry);
    bool is_arrival = state == REGISTRY_UP;
    struct registry_occasion occasion = {.time_ms = diagnosis->now.unix_ms};

    if (is_arrival)
        occasion.event = was_lost ? REGISTRY_EVENT_UP : REGISTRY_EVENT_ADDED;
    else
        occasion.event = state == REGISTRY_DOWN ? REGISTRY_EVENT_DOWN : REGISTRY_EVENT_UNREACHABLE;
    if (is_arrival || !was_lost) {
        entry->since_ms = entry->changed.unix_ms;
        occasion.time_ms =
            MIN(occasion.time_ms, MAX(entry->since_ms, history_last_time_ms(&registry->history)));
        occasion.while_root_was_down = (entry->is_restored || entry->state == REGISTRY_NEW) &&
                                       entry->changed.monotonic_ms < registry->awaits_until;
    }
    entry->state = state;
    entry->is_restored = false;
    entry->suspect_from = 0;
    registry->revision++;
    return occasion;
}

/* A node whose coming or going may yet be undone counts as it was. */
static bool is_on_map(const struct diagnosis *diagnosis, const struct registry_node *node)
{
    const struct registry_entry *entry = &node->entry;

    if (diagnosis->now.monotonic_ms < entry->changed.monotonic_ms + DIAGNOSIS_SETTLE_MS)
        return entry->state == REGISTRY_UP;
    return entry->is_present;
}

static unsigned count_ends_on_map(const struct diagnosis *diagnosis, const struct registry_link *link)
{
    return is_on_map(diagnosis, link->ends[0]) + is_on_map(diagnosis, link->ends[1]);
}

static void welcome_node(struct diagnosis *diagnosis, struct registry_node *node)
{
    if (node->entry.state == REGISTRY_NEW)
        node->added_at = node->entry.changed.monotonic_ms;
    registry_events_tell_node(diagnosis->registry, node, enter(diagnosis, &node->entry, REGISTRY_UP));
}

static void welcome_link(struct diagnosis *diagnosis, struct registry_link *link)
{
    uint64_t younger_end = MAX(link->ends[0]->added_at, link->ends[1]->added_at);
    bool is_news = link->entry.state == REGISTRY_NEW
                       ? !younger_end || link->entry.changed.monotonic_ms >= younger_end + DISCOVERY_MS
                       : link->is_reported;
    struct registry_occasion occasion = enter(diagnosis, &link->entry, REGISTRY_UP);

    if (is_news)
        registry_events_tell_link(diagnosis->registry, link, occasion);
    link->is_reported = link->failed_alone = false;
}

static void welcome_arrivals(struct diagnosis *diagnosis)
{
    REGISTRY_FOREACH (entry, &diagnosis->registry->nodes) {
        if (entry->is_present && entry->state != REGISTRY_UP && is_settled(diagnosis, entry))
            welcome_node(diagnosis, registry_node_of(entry));
    }
    REGISTRY_FOREACH (entry, &diagnosis->registry->links) {
        if (entry->is_present && entry->state != REGISTRY_UP && is_settled(diagnosis, entry))
            welcome_link(diagnosis, registry_link_of(entry));
    }
}

void diagnosis_welcome_new(struct registry *registry, struct registry_time now)
{
    struct diagnosis diagnosis = {registry, now, CLOCK_NEVER};

    REGISTRY_FOREACH (entry, &registry->nodes) {
        if (entry->is_present && entry->state == REGISTRY_NEW && !json_object_get(entry->members, "found_by"))
            welcome_node(&diagnosis, registry_node_of(entry));
    }
    REGISTRY_FOREACH (entry, &registry->links) {
        struct registry_link *link = registry_link_of(entry);

        if (entry->is_present && entry->state == REGISTRY_NEW && link->ends[0]->entry.state == REGISTRY_UP &&
            link->ends[1]->entry.state == REGISTRY_UP)
            welcome_link(&diagnosis, link);
    }
}

struct port_key {
    char text[REGISTRY_MAX_ID_LENGTH + sizeof " ffffffff"];
};

/* False if other links may have that port too. */
static bool owns_port(const struct registry_link *link, unsigned end, struct port_key *key)
{
    snprintf(key->text, sizeof key->text, "%.*s %" PRIx32, REGISTRY_MAX_ID_LENGTH, link->ends[end]->entry.key,
             link->ports[end]);
    return link->ports[end] && !registry_flag(&link->entry, "shared") &&
           !registry_flag(&link->entry, "wireless");
}

static json_t *list_taken_ports(const struct registry *registry)
{
    json_t *taken = json_object();
    struct port_key key;

    REGISTRY_FOREACH (entry, &registry->links) {
        for (unsigned end = 0; end < 2 && entry->is_present && entry->state == REGISTRY_UP; end++) {
            if (owns_port(registry_link_of(entry), end, &key))
                json_object_set_new_nocheck(taken, key.text, json_true());
        }
    }
    return taken;
}

static bool is_replaced(const struct registry_link *link, json_t *taken_ports)
{
    struct port_key key;

    return (owns_port(link, 0, &key) && json_object_get(taken_ports, key.text)) ||
           (owns_port(link, 1, &key) && json_object_get(taken_ports, key.text));
}

static bool is_out_of_range(const struct diagnosis *diagnosis, const struct registry_link *link)
{
    return registry_flag(&link->entry, "wireless") && count_ends_on_map(diagnosis, link) == 2 &&
           link->ends[0]->entry.is_present && link->ends[1]->entry.is_present;
}

static void judge_link(struct diagnosis *diagnosis, struct registry_link *link)
{
    struct registry_entry *entry = &link->entry;
    enum registry_state state = count_ends_on_map(diagnosis, link) > 0 ? REGISTRY_DOWN : REGISTRY_UNREACHABLE;
    struct registry_occasion occasion;

    if (state == entry->state) {
        entry->suspect_from = 0;
        return;
    }
    if (entry->state == REGISTRY_UNREACHABLE && !link->is_reported && !stays_away(diagnosis, entry))
        return;
    if (entry->state == REGISTRY_UP)
        link->failed_alone = link->ends[0]->entry.is_present && link->ends[1]->entry.is_present;
    occasion = enter(diagnosis, entry, state);
    if (state != REGISTRY_DOWN || link->is_reported || entry->is_doomed)
        return;
    occasion.why = registry_flag(entry, "drained") ? "it was drained" : NULL;
    registry_events_tell_link(diagnosis->registry, link, occasion);
    link->is_reported = true;
}

static void judge_links(struct diagnosis *diagnosis)
{
    struct registry *registry = diagnosis->registry;
    json_t *taken_ports = NULL;

    REGISTRY_FOREACH (entry, &registry->links) {
        struct registry_link *link = registry_link_of(entry);

        entry->is_doomed = !entry->is_present && entry->state == REGISTRY_NEW;
        if (entry->is_present || entry->is_doomed || !is_settled(diagnosis, entry))
            continue;
        if (!taken_ports)
            taken_ports = list_taken_ports(registry);
        if (is_replaced(link, taken_ports))
            registry_events_forget_link(registry, link, diagnosis->now.unix_ms,
                                        "its port has another link now");
        else if (is_out_of_range(diagnosis, link) && link->is_reported)
            registry_events_forget_link(registry, link, diagnosis->now.unix_ms,
                                        "both ends are up without it");
        else if (is_out_of_range(diagnosis, link))
            entry->is_doomed = true;
        judge_link(diagnosis, link);
    }
    json_decref(taken_ports);
}

/* The root cannot tell whether that link failed or its neighbour did, and its own side is as likely. */
static const struct registry_link *find_only_link(const struct registry *registry, const char *root_id)
{
    const struct registry_node *root = registry_find_node(registry, root_id);
    const struct registry_link *last = NULL;
    int64_t previous_ms = INT64_MIN;

    REGISTRY_FOREACH (entry, &registry->links) {
        const struct registry_link *link = registry_link_of(entry);

        if ((link->ends[0] != root && link->ends[1] != root) || entry->state == REGISTRY_NEW)
            continue;
        if (entry->is_present)
            return NULL;
        if (!registry_is_lost(entry))
            continue;
        if (last)
            previous_ms = MAX(previous_ms, MIN(last->entry.since_ms, entry->since_ms));
        if (!last || entry->since_ms > last->entry.since_ms)
            last = link;
    }
    return last && previous_ms < last->entry.since_ms - DIAGNOSIS_SETTLE_MS ? last : NULL;
}

static void weigh_link(const struct diagnosis *diagnosis, const struct registry_link *link, unsigned end)
{
    const struct registry_entry *entry = &link->entry;
    struct registry_node *node = link->ends[end];
    struct registry_evidence *evidence = &node->evidence;

    evidence->n_links++;
    evidence->n_replaced += entry->is_doomed;
    if (!registry_is_fault(entry) || !is_on_map(diagnosis, link->ends[!end]) || link == diagnosis->only_link)
        return;
    if (registry_flag(entry, "drained"))
        evidence->has_drained_link |= !link->failed_alone;
    else if (!link->failed_alone)
        evidence->n_failed_with_it++;
    else if (entry->since_ms >= node->last_seen_ms - TOGETHER_MS)
        evidence->n_failed_just_before++;
}

static void gather_evidence(const struct diagnosis *diagnosis)
{
    REGISTRY_FOREACH (entry, &diagnosis->registry->nodes)
        registry_node_of(entry)->evidence = (struct registry_evidence){0};
    REGISTRY_FOREACH (entry, &diagnosis->registry->links) {
        for (unsigned end = 0; end < 2 && entry->state != REGISTRY_NEW; end++)
            weigh_link(diagnosis, registry_link_of(entry), end);
    }
}

static enum registry_cause find_cause(const struct diagnosis *diagnosis,
                                      const struct registry_evidence *evidence)
{
    if (evidence->n_failed_with_it > 0)
        return evidence->n_failed_with_it + evidence->n_failed_just_before > 1 ? REGISTRY_LINKS_FAILED
                                                                               : REGISTRY_LINK_FAILED;
    if (evidence->has_drained_link)
        return REGISTRY_DRAINED;
    return diagnosis->only_link ? REGISTRY_ROOT_ALONE : REGISTRY_CUT_OFF;
}

static void judge_node(struct diagnosis *diagnosis, struct registry_node *node)
{
    struct registry_entry *entry = &node->entry;
    enum registry_cause cause = find_cause(diagnosis, &node->evidence);
    enum registry_state state = cause < REGISTRY_CUT_OFF ? REGISTRY_DOWN : REGISTRY_UNREACHABLE;
    bool is_firm = !node->down_at || diagnosis->now.monotonic_ms >= node->down_at + FIRM_MS;
    struct registry_occasion occasion;

    if (entry->state == REGISTRY_DOWN && (is_firm || node->evidence.n_links == 0))
        return;
    if (entry->state == REGISTRY_UNREACHABLE && state == REGISTRY_DOWN && !stays_away(diagnosis, entry))
        return;
    diagnosis->registry->revision += cause != node->cause;
    node->cause = cause;
    entry->suspect_from = 0;
    if (state == entry->state)
        return;
    node->down_at = diagnosis->now.monotonic_ms;
    occasion = enter(diagnosis, entry, state);
    occasion.why = registry_events_reason(cause);
    registry_events_tell_node(diagnosis->registry, node, occasion);
}

static void judge_nodes(struct diagnosis *diagnosis)
{
    REGISTRY_FOREACH (entry, &diagnosis->registry->nodes) {
        struct registry_node *node = registry_node_of(entry);
        const struct registry_evidence *evidence = &node->evidence;

        entry->is_doomed = !entry->is_present && entry->state == REGISTRY_NEW;
        if (entry->is_present || entry->is_doomed || !is_settled(diagnosis, entry))
            continue;
        if (json_object_get(entry->members, "found_by") && evidence->n_links > 0 &&
            evidence->n_replaced == evidence->n_links)
            registry_events_forget_node(diagnosis->registry, node, diagnosis->now.unix_ms,
                                        "another device has taken its place");
        else
            judge_node(diagnosis, node);
    }
}

static void keep_within_limit(struct diagnosis *diagnosis, struct registry_table *table, size_t limit)
{
    static const char why[] = "too many are absent, and it has been for the longest";
    struct registry *registry = diagnosis->registry;
    size_t n_absent = 0;

    REGISTRY_FOREACH (entry, table)
        n_absent += registry_is_fault(entry);
    REGISTRY_FOREACH (entry, table) {
        if (n_absent <= limit || !registry_is_fault(entry))
            continue;
        n_absent--;
        if (table == &registry->nodes)
            registry_events_forget_node(registry, registry_node_of(entry), diagnosis->now.unix_ms, why);
        else
            registry_events_forget_link(registry, registry_link_of(entry), diagnosis->now.unix_ms, why);
    }
    registry_sweep(registry);
}

uint64_t diagnosis_run(struct registry *registry, const char *root_id, struct registry_time now)
{
    struct diagnosis diagnosis = {registry, now, CLOCK_NEVER};

    welcome_arrivals(&diagnosis);
    judge_links(&diagnosis);
    diagnosis.only_link = find_only_link(registry, root_id);
    gather_evidence(&diagnosis);
    judge_nodes(&diagnosis);
    registry_sweep(registry);
    keep_within_limit(&diagnosis, &registry->nodes, REGISTRY_MAX_ABSENT_NODES);
    keep_within_limit(&diagnosis, &registry->links, REGISTRY_MAX_ABSENT_LINKS);
    return diagnosis.again_at;
}
