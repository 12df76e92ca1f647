/* The flows as a device would see them, and the search for those that overlap.
 *
 * An entry stands for all the flows of a table that have one match, once that is cut down to what the device
 * can test. It has the highest of their priorities. */
#pragma once

#include "offload/obstacle.h"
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
    LIST_ENTRY(entry_member) siblings;
    uint8_t unmatched_field; /* one that the entry leaves out, or FIELD_COUNT */
};

struct entry {
    /* What back ends read. */
    uint8_t table;
    uint8_t role;
    uint16_t priority;
    uint16_t level;    /* for a device with levels: less than that of any entry that it overlaps from above */
    struct flow *flow; /* that it marks or acts for */
    struct shape *shape;
    void *in_device; /* the back end's */

    /* The planner's. */
    LIST_HEAD(, entry_member) members;
    struct entry_member *top; /* NULL until it is looked for */
    uint32_t n_top;           /* members with `top_priority` */
    uint16_t top_priority;
    uint8_t queue;
    struct obstacle obstacle;
    bool lacks_room; /* for any role */
    uint32_t room_needed;
    TAILQ_ENTRY(entry) queued;
    TAILQ_ENTRY(entry) by_role;

    /* The review's. */
    uint64_t measured_ns;
    uint64_t packets_then;
    float rate;
    uint32_t tried_in; /* the planner's generation */
    uint8_t n_setbacks;
    uint8_t reviews_to_skip;

    /* The index's. */
    struct hash_link link;
    struct shelf *shelf;
    uint32_t place;
    uint64_t values[]; /* one for each of the shape's words */
};

static inline bool entry_acts(const struct entry *entry)
{
    return entry->role >= ROLE_MARK;
}

/* All zeros is an empty one. */
struct entries {
    struct hash_set by_match;
    LIST_HEAD(shelves, shelf) shelves[N_TABLES][2]; /* of absent entries, and of the others */
};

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
void entries_refile(struct entries *entries, struct entry *entry);

struct entry_search {
    enum entry_role least_role; /* ROLE_ABSENT finds only absent entries */
    int lowest;                 /* priority */
    int highest;
    size_t limit;
};

/* Adds to the list the others in the entry's table that some packet matches along with it. */
void entries_find_overlaps(const struct entries *entries, const struct entry *entry,
                           struct entry_search search, struct entry_list *found);

bool entries_any_overlap(const struct entries *entries, const struct entry *entry,
                         struct entry_search search);
