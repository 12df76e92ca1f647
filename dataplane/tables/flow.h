/* Flow entries: adding, changing, removing and listing them (OpenFlow 1.3.5, 6.4). */
#pragma once

#include "tables/tables.h"

/* Numbered as on the wire. Counting costs too little to be worth turning off. */
enum flow_flag {
    FLOW_SEND_REMOVED = 1 << 0,
    FLOW_CHECK_OVERLAP = 1 << 1,
    FLOW_RESET_COUNTS = 1 << 2,
    FLOW_NO_PACKET_COUNTS = 1 << 3,
    FLOW_NO_BYTE_COUNTS = 1 << 4,
    FLOW_FLAGS = (1 << 5) - 1,
};

struct flow {
    struct classifier_entry entry;
    TAILQ_ENTRY(flow) siblings;
    uint64_t position;  /* rises along the list, and from each table to the next */
    uint32_t next_user; /* the rules of other flows with its program, or 0 */
    uint32_t previous_user;
    uint64_t created_ns;
    struct total uncounted; /* what the rule's counters held when they were last reset */
    uint64_t packets_when_used;
    uint64_t used_ns; /* when that count was last seen to change */
    uint64_t changed_ns;
    struct flow_image *image; /* NULL without an offload layer */
    uint32_t timed_at;
    uint16_t importance;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint8_t flags;
    uint8_t table;
    uint8_t removal_reason;
};

struct flow_spec {
    uint8_t table;
    uint16_t priority;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint16_t importance;
    uint16_t flags;
    uint64_t cookie;
    bool modifies_cookie; /* as a modification does in OpenFlow 1.0 */
    bool is_restored;     /* it has been admitted once, so later flows may overlap it */
    uint64_t age_ns;      /* of one that is restored */
    struct match match;
    struct instructions instructions;
};

/* Selects the flows that `match` contains, or if `strict` the one with that match and priority. */
struct flow_filter {
    uint8_t table; /* or TABLE_ALL */
    bool strict;
    uint16_t priority;
    uint16_t out_port;  /* or PORT_ANY */
    uint32_t out_group; /* or GROUP_ID_ANY */
    uint32_t meter;     /* that the flow must use, or 0 */
    uint64_t cookie;
    uint64_t cookie_mask;
    struct match match;
};

static inline struct flow_filter flow_filter_all(void)
{
    return (struct flow_filter){.table = TABLE_ALL, .out_port = PORT_ANY, .out_group = GROUP_ID_ANY};
}

static inline unsigned flow_filter_first_table(const struct flow_filter *filter)
{
    return filter->table == TABLE_ALL ? 0 : filter->table;
}

static inline unsigned flow_filter_last_table(const struct flow_filter *filter)
{
    return filter->table == TABLE_ALL ? N_TABLES - 1 : filter->table;
}

static inline struct rule *flow_rule(const struct flow *flow)
{
    return rule_at(flow->entry.rule);
}

static inline struct program *flow_program(const struct flow *flow)
{
    return rule_payload(flow->entry.rule);
}

static inline bool flow_rule_is_table_miss(const struct rule *rule)
{
    return rule_priority(rule) == 0 && rule->mask->n_words == 0;
}

struct total flow_total(const struct tables *tables, const struct flow *flow);

/* NULL if there is none with just this match and priority. */
struct flow *flow_find(const struct flow_table *table, const struct match *match, uint16_t priority);

bool flow_any_selected(struct tables *tables, const struct flow_filter *filter);
size_t flow_count_selected(struct tables *tables, const struct flow_filter *filter);

/* Looks at neither the table nor `strict`. */
bool flow_filter_selects(const struct flow_filter *filter, const struct flow *flow);

enum openflow_error flow_add(struct tables *tables, const struct flow_spec *spec);

/* Gives the selected flows the spec's instructions. */
enum openflow_error flow_modify(struct tables *tables, const struct flow_filter *filter,
                                const struct flow_spec *spec);

void flow_delete(struct tables *tables, const struct flow_filter *filter, enum removal_reason reason);

/* Looks at up to `limit` of the flows that have time-outs and removes those that are due. True when
 * that ends a round of them all. A flow is never removed early, and late by at most two rounds. */
bool flow_expire_some(struct tables *tables, uint64_t now_ns, size_t limit);

struct found_flows {
    struct found_flow {
        uint64_t position;
        struct flow *flow; /* NULL while the tables have none there */
    } * items;
    size_t count;
    size_t room;
};

static inline int found_flow_compare(const void *a, const void *b)
{
    uint64_t one = ((const struct found_flow *)a)->position;
    uint64_t other = ((const struct found_flow *)b)->position;

    return (one > other) - (one < other);
}

/* Lists the selected flows, by table and then oldest first, while the tables may be changing. A flow that
 * stays selected is listed once. It goes by what an index has found, or else walks the tables' lists. */
struct flow_cursor {
    LIST_ENTRY(flow_cursor) siblings;
    struct flow_filter filter;
    bool has_searched;
    struct found_flows found;
    size_t next_found;
    unsigned table;
    struct flow *next;
    struct flow *next_before_transaction;
};

void flow_cursor_open(struct flow_cursor *cursor, struct tables *tables, const struct flow_filter *filter);
struct flow *flow_cursor_next(struct flow_cursor *cursor, const struct tables *tables);
void flow_cursor_close(struct flow_cursor *cursor);

/* Call after the flow has joined its table's list, and before it leaves. */
void flow_cursors_meet(struct tables *tables, struct flow *flow);
void flow_cursors_pass(struct tables *tables, const struct flow *flow);
