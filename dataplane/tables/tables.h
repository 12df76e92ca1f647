/* The state that a controller sees: flow tables and groups. The control thread changes it, and the
 * pipeline reads what has been published. */
#pragma once

#include "classifier/classifier.h"
#include "tables/group.h"
#include "tables/program.h"

#define N_TABLES 254
#define TABLE_ALL 255

struct flow;

enum removal_reason {
    REMOVED_IDLE,
    REMOVED_HARD,
    REMOVED_BY_REQUEST,
    REMOVED_WITH_GROUP,
};

struct flow_table {
    struct classifier classifier; /* a rule's payload is its program */
    TAILQ_HEAD(, flow) flows;     /* oldest first */
    size_t n_flows;
};

/* What one lane counts. */
struct table_counters {
    struct counter *by_rule;
    struct {
        _Atomic uint64_t lookups;
        _Atomic uint64_t misses;
    } by_table[N_TABLES];
};

struct tables {
    struct flow_table flow_tables[N_TABLES];
    struct parse_need parse_need;
    struct group_table groups;
    struct hash_set programs;
    LIST_HEAD(, flow_cursor) cursors;

    struct flow **timed; /* the flows that have a time-out, in no order */
    size_t n_timed;
    size_t timed_room;
    size_t next_timed; /* where the search for expired flows goes on */

    /* Told of each removed flow that asked for it, with its final counts. */
    void (*on_removed)(void *context, const struct flow *flow, enum removal_reason reason);
    void *on_removed_context;

    unsigned n_lanes;
    struct table_counters *counters[MAX_LANES];
};

struct tables *tables_create(unsigned n_lanes);

/* No reader may be online. */
void tables_destroy(struct tables *tables);

/* Deletes a group, or GROUP_ID_ALL, and the flows that use it. An unknown group is no fault. */
enum refusal tables_delete_group(struct tables *tables, uint32_t id);

/* Call at intervals after changes, until it returns false. */
bool tables_tune(struct tables *tables);

void tables_count_lookups(const struct tables *tables, unsigned table, uint64_t *lookups, uint64_t *matches);
