/* A change to a flow that a packet asks for, by a learn or a fin_timeout action. Workers make lessons, and
 * the control thread applies them. */
#pragma once

#include "tables/flow.h"
#include "tables/learned_flow.h"

struct lesson {
    enum lesson_kind kind;
    struct lesson_note note;
    uint32_t limit;        /* on the flows with its table and cookie, or 0 */
    bool needs_teacher;    /* it is void once the flows with delete_learned have gone */
    struct flow_spec spec; /* for LESSON_FIN_TIMEOUTS just the place and the time-outs */
    struct action actions[LEARNED_MAX_ACTIONS];
};

enum lesson_outcome {
    LESSON_APPLIED,
    LESSON_OVER_LIMIT,
    LESSON_REFUSED, /* as a flow-mod would be, such as for a full table */
    LESSON_LOST,    /* for want of room in the queue */
    LESSON_OUTCOMES,
};

void lesson_of_learn(struct lesson *lesson, const struct action *learn, const struct flow_key *key);
void lesson_of_fin(struct lesson *lesson, unsigned table, const struct rule *rule,
                   struct fin_timeouts timeouts);

/* Of its bytes, those that are in use. A copy of them is a lesson too. */
static inline size_t lesson_size(const struct lesson *lesson)
{
    return offsetof(struct lesson, actions) + lesson->spec.instructions.apply.count * sizeof(struct action);
}

/* For any thread. False if its limit is known to be reached, and its flow seems to be new. */
bool lesson_has_room(const struct lesson *lesson, const struct tables *tables);

/* No transaction may be open. */
enum lesson_outcome lesson_apply(struct lesson *lesson, struct tables *tables);

const char *lesson_outcome_name(enum lesson_outcome outcome);
