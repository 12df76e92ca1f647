/* Every node and link that a root has had on its map, present or not. No I/O.
 *
 * registry_observe() notes what the map has. diagnosis_run() later gives each change its meaning, once the
 * map has settled. So `is_present` is always current, and `state` is what the history last said. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include "lib/hash_set.h"
#include "root/history.h"

#define REGISTRY_MAX_ABSENT_NODES 16384
#define REGISTRY_MAX_ABSENT_LINKS 65536
#define REGISTRY_MAX_ID_LENGTH 23 /* eight bytes with colons */

/* Waits are measured on the first clock, and people are told the second. */
struct registry_time {
    uint64_t monotonic_ms;
    int64_t unix_ms;
};

enum registry_state {
    REGISTRY_NEW, /* the history has not heard of it yet */
    REGISTRY_UP,
    REGISTRY_DOWN,
    REGISTRY_UNREACHABLE,
};

/* Why a node is down, and then why one is unreachable. */
enum registry_cause {
    REGISTRY_LINKS_FAILED,
    REGISTRY_LINK_FAILED,
    REGISTRY_CUT_OFF,
    REGISTRY_ROOT_ALONE,
    REGISTRY_DRAINED,
    REGISTRY_CAUSES,
};

/* What nodes and links have in common. */
struct registry_entry {
    struct hash_link by_key;
    TAILQ_ENTRY(registry_entry) siblings;
    char key[80];    /* of a node, its ID */
    json_t *members; /* as last on the map, which shares them */
    enum registry_state state;
    int64_t since_ms; /* Unix time at which it came or went, for `state` */
    bool is_present;
    struct registry_time changed; /* when `is_present` last did */
    uint64_t last_map;
    bool is_restored;      /* from the state file, and not seen or judged since */
    bool is_doomed;        /* for registry_sweep() */
    uint64_t suspect_from; /* monotonic: since when it has been unreachable next to the map, or 0 */
};

struct registry_node {
    struct registry_entry entry;
    enum registry_cause cause;
    int64_t last_seen_ms; /* while it is absent */
    uint64_t added_at;    /* monotonic like the next, and 0 before a restart */
    uint64_t down_at;

    /* What its links say, within one diagnosis. */
    struct registry_evidence {
        unsigned n_links;
        unsigned n_replaced;
        unsigned n_failed_with_it;
        unsigned n_failed_just_before;
        bool has_drained_link;
    } evidence;
};

struct registry_link {
    struct registry_entry entry;
    struct registry_node *ends[2]; /* the source and the target */
    uint32_t ports[2];
    bool is_reported;  /* the history has its loss */
    bool failed_alone; /* both ends outlived it, so it says nothing of why one of them left later */
};

struct registry_table {
    struct hash_set by_key;
    TAILQ_HEAD(, registry_entry) entries; /* the absent ones are in the order in which they left */
};

struct registry {
    struct registry_table nodes;
    struct registry_table links;
    struct history history;
    uint64_t n_maps;
    uint64_t revision; /* rises with any change but that of a delay or a last-seen time */
    struct registry_time started;
    uint64_t awaits_until; /* monotonic; 0 unless it was restored */
};

#define REGISTRY_FOREACH(entry, table)                                              \
    for (struct registry_entry * (entry) = TAILQ_FIRST(&(table)->entries); (entry); \
         (entry) = TAILQ_NEXT(entry, siblings))

static inline struct registry_node *registry_node_of(struct registry_entry *entry)
{
    return CONTAINER_OF(entry, struct registry_node, entry);
}

static inline struct registry_link *registry_link_of(struct registry_entry *entry)
{
    return CONTAINER_OF(entry, struct registry_link, entry);
}

static inline bool registry_is_lost(const struct registry_entry *entry)
{
    return entry->state == REGISTRY_DOWN || entry->state == REGISTRY_UNREACHABLE;
}

static inline bool registry_is_fault(const struct registry_entry *entry)
{
    return !entry->is_present && registry_is_lost(entry);
}

/* Empty if there is no such member. */
const char *registry_text(json_t *members, const char *name);

static inline bool registry_flag(const struct registry_entry *entry, const char *name)
{
    return json_is_true(json_object_get(entry->members, name));
}

const char *registry_state_name(enum registry_state state);

struct registry *registry_create(struct registry_time now);
void registry_destroy(struct registry *registry);

struct registry_node *registry_find_node(const struct registry *registry, const char *id);

/* These find the entry for a member of the map's lists, or add a new and absent one. They return NULL if it
 * lacks an ID or a port, or for a link if an end is unknown. */
struct registry_node *registry_take_node(struct registry *registry, json_t *members);
struct registry_link *registry_take_link(struct registry *registry, json_t *members);

/* True if a node or link has come or gone. The graph must not change afterwards. */
bool registry_observe(struct registry *registry, json_t *graph, struct registry_time now);

/* Removes what is doomed, and the links of doomed nodes. */
void registry_sweep(struct registry *registry);
