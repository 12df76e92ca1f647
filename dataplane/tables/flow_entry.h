/* A flow entry, and what a request says of one. */
#pragma once

#include "classifier/entry.h"
#include "tables/program.h"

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
    bool is_clause : 1;  /* it has conjunction actions, and lies in its table's clauses */
    bool is_learned : 1; /* so its hard time-out runs from `changed_ns` */
    bool is_in_memo : 1; /* see learn_memo.h */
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
