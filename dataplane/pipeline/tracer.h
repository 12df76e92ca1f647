/* Hears of each thing that the translator does with a packet. A traced packet is sent nowhere, teaches
 * nothing, and changes no counter or meter. */
#pragma once

#include "pipeline/ops.h"

struct tracer {
    struct op_observer observer;
    unsigned depth; /* of what is being told, among the tables, groups and clones */

    /* `rule` is 0 for a miss. */
    void (*lookup)(struct tracer *tracer, unsigned table, uint32_t rule);
    void (*action)(struct tracer *tracer, const struct action *action);

    /* The buckets from `first` up to `end` have been chosen, or else passed over. */
    void (*buckets)(struct tracer *tracer, const struct group *group, unsigned first, unsigned end,
                    bool are_chosen);
    void (*learn)(struct tracer *tracer, const struct flow_spec *spec, bool has_room);
    void (*field)(struct tracer *tracer, enum field_id id, const uint8_t *placed); /* has a computed value */
    void (*remark)(struct tracer *tracer, const char *kind, const char *format, ...) PRINTF_LIKE(3, 4);

    /* The outputs so far have happened for good. Or those since then have not happened after all. */
    void (*commit)(struct tracer *tracer);
    void (*cancel)(struct tracer *tracer);
};
