/* The flows as a device would see them, and the search for those that overlap.
 *
 * An entry stands for all the flows of a table that have one match, once that is cut down to what the device
 * can test. It has the highest of their priorities. */
#pragma once

#include "offload/heap.h"
#include "offload/skip_reason.h"
#include "tables/flow.h"

enum entry_role {
    ROLE_ABSENT,
    ROLE_GUARD, /* hands its packets to software, so that no entry below it takes them */
    ROLE_MARK,  /* hands them over with the result of the lookup */
    ROLE_FULL,  /* does all that its flow says */
};

struct entry_member {
    struct flow_image image;
    struct flow *flow;
    struct entry *entry; /* NULL once the flow has left its table */
    struct heap_link link;
    uint8_t unmatched_field; /* one that the entry leaves out, or FIELD_COUNT */
};

/* The priorities of some entries. With `lowest` above `highest` there are none. */
struct priority_span {
    uint16_t lowest;
    uint16_t highest;
};

/* An entry, or a branch above some. */
struct entry_node {
    struct entry_branch *parent;
    uint16_t position;                         /* of the bit that a branch tests; BIT_POSITIONS in an entry */
    struct priority_span spans[ROLE_MARK + 1]; /* by role; the last is for both that act */
};

struct entry {
    /* What back ends read. */
    uint8_t table;
    uint8_t role;
    uint16_t priority;
    uint16_t level;    /* for a device with levels: less than that of any entry that it overlaps from above */
    struct flow *flow; /* that it marks or acts for */
    struct mask *mask;
    void *in_device; /* the back end's */

    /* The planner's. */
    struct heap members;      /* by priority, and then the newest first */
    struct entry_member *top; /* the first of them, or NULL */
    uint16_t top_priority;
    bool has_tie; /* another member has that priority too */
    uint8_t queue;
    struct skip_reason skip_reason;
    bool lacks_room; /* for any role */
    uint32_t room_needed;
    struct heap_link pending;
    TAILQ_ENTRY(entry) waiting;
    TAILQ_ENTRY(entry) by_role;
    struct group_use *group_use; /* or NULL */
    LIST_ENTRY(entry) by_group;

    /* The review's. */
    uint64_t measured_ns;
    uint64_t packets_then;
    float rate;
    uint32_t tried_in; /* the planner's generation */
    uint8_t n_setbacks;
    uint8_t reviews_to_skip;

    /* The index's. */
    struct entry_node node;
    uint64_t values[]; /* one for each of the mask's words */
};

static inline bool entry_acts(const struct entry *entry)
{
    return entry->role >= ROLE_MARK;
}

struct entries {
    struct entry_node *roots[N_TABLES];
    size_t count;
    uint64_t n_steps; /* nodes that searches have visited, ever */
};

void entries_init(struct entries *entries);

/* All zeros is an empty one. Release `items` with free(). */
struct entry_list {
    struct entry **items;
    size_t count;
    size_t room;
};

void entry_list_add(struct entry_list *list, struct entry *entry);

/* Highest priority first. */
void entry_list_sort(struct entry_list *list);

void entry_get_match(const struct entry *entry, struct match *match);

/* A new one is absent, and has this priority. */
struct entry *entries_intern(struct entries *entries, unsigned table, const struct match *match,
                             uint16_t priority);
void entries_destroy(struct entries *entries, struct entry *entry);

/* Call after a change of its role or priority. */
void entry_refile(struct entry *entry);

struct entry_search {
    enum entry_role least_role; /* up to ROLE_MARK; ROLE_ABSENT finds only absent entries */
    int lowest;                 /* priority */
    int highest;
    size_t limit;
    uint64_t max_steps; /* 0 for no limit */
};

/* Adds to the list the others in the entry's table that some packet matches along with it. False if it has
 * run out of steps. */
bool entries_find_overlaps(struct entries *entries, const struct entry *entry, struct entry_search search,
                           struct entry_list *found);

/* Any one of them, or NULL. */
struct entry *entries_find_overlap(struct entries *entries, const struct entry *entry,
                                   struct entry_search search);
