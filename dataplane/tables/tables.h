/* The state that a controller sees: flow tables, groups and meters. The control thread changes it, and the
 * pipeline reads what has been published. Changes and searches may yield, so once tasks have started
 * (lib/task.h), only tasks make them. */
#pragma once

#include "classifier/classifier.h"
#include "tables/clauses.h"
#include "tables/flow_entry.h"
#include "tables/flow_indexes.h"
#include "tables/group.h"
#include "tables/learn_memo.h"
#include "tables/learn_scopes.h"
#include "tables/program.h"

/* Numbered as in OpenFlow 1.4, up to the last, of which no controller is told. */
enum removal_reason {
    REMOVED_IDLE,
    REMOVED_HARD,
    REMOVED_BY_REQUEST,
    REMOVED_WITH_GROUP,
    REMOVED_WITH_METER,
    REMOVED_BY_EVICTION,
    REMOVED_WITH_TABLE,
};

enum flow_event {
    FLOW_ADDED = 1, /* as flow monitors number them */
    FLOW_REMOVED,
    FLOW_MODIFIED,
};

#define MAX_FLOWS (RULE_NUMBERS - 1)

/* What a table-mod sets (OpenFlow 1.4.1, 7.3.4.1). */
struct table_config {
    bool evicts;
    bool reports_vacancy;
    uint8_t vacancy_down; /* both in percent */
    uint8_t vacancy_up;
    bool awaits_vacancy_up; /* rather than down */
};

struct flow_table {
    struct classifier classifier; /* a rule's payload is its program */
    struct clauses clauses;
    TAILQ_HEAD(flow_list, flow) flows; /* oldest first */
    size_t n_flows;
    size_t max_flows;
    bool is_absent; /* a controller has taken it out of the pipeline */
    struct table_config config;
    void *eviction_order;      /* flow_eviction.c's */
    struct hash_set mask_uses; /* flow_overlap.c's */
};

/* What one worker counts. */
struct table_counters {
    struct counter *by_rule;
    atomic_bool is_behind; /* they lack some packets until its next grace period ends */
    struct {
        _Atomic uint64_t lookups;
        _Atomic uint64_t misses;
    } by_table[N_TABLES];
};

struct tables {
    struct flow_table flow_tables[N_TABLES];
    struct version version;
    struct parse_need parse_need;
    struct group_table groups;
    struct meter_table meters;
    struct journal journal;
    struct programs programs;
    struct flow_indexes indexes;
    struct learn_scopes learn_scopes;
    struct learn_memo *learn_memo;
    uint64_t n_flows_made;
    LIST_HEAD(, flow_cursor) cursors;

    struct flow **timed; /* the flows that have a time-out, in no order */
    size_t n_timed;
    size_t timed_room;
    size_t next_timed; /* where the search for expired flows goes on */

    /* Told of each removed flow that asked for it, with its final counts. */
    void (*on_removed)(void *context, const struct flow *flow, enum removal_reason reason);
    /* Told of every change to a flow. */
    void (*on_change)(void *context, const struct flow *flow, enum flow_event event);
    void *observer;                      /* the context of both */
    struct offload_hooks *offload_hooks; /* or NULL */
    struct store_hooks *store_hooks;     /* or NULL */

    unsigned n_workers;
    struct table_counters *counters[MAX_WORKERS];
};

struct tables *tables_create(unsigned n_workers);

/* They must be empty: see cascade_destroy_tables(). */
void tables_destroy(struct tables *tables);

/* While there are no flows. */
static inline void tables_set_offload_hooks(struct tables *tables, struct offload_hooks *hooks)
{
    tables->offload_hooks = tables->groups.offload_hooks = hooks;
}

static inline void tables_set_store_hooks(struct tables *tables, struct store_hooks *hooks)
{
    tables->store_hooks = tables->groups.store_hooks = tables->meters.store_hooks = hooks;
}

void tables_configure(struct tables *tables, unsigned table, struct table_config config);

static inline bool tables_has(const struct tables *tables, unsigned table)
{
    return table < N_TABLES && !tables->flow_tables[table].is_absent;
}

/* Points the list's actions at their groups and meters. */
enum openflow_error tables_resolve(const struct tables *tables, struct action_list list);

/* The room that is left, in percent. */
static inline unsigned flow_table_vacancy(const struct flow_table *table)
{
    return (table->max_flows - MIN(table->n_flows, table->max_flows)) * 100 / table->max_flows;
}

/* Call at intervals after changes, until it returns false. */
bool tables_tune(struct tables *tables);

/* Call before reading the counts of flows or tables, so that they include every packet that has been sent. */
void tables_collect_counts(const struct tables *tables);

size_t tables_count_flows(const struct tables *tables);
void tables_count_lookups(const struct tables *tables, unsigned table, uint64_t *lookups, uint64_t *matches);
