/* Why a flow's packets are forwarded in software. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum skip_reason_kind {
    SKIP_NONE,

    /* In the flow itself, or in the switch's state. */
    SKIP_FIELD,     /* the detail is a field */
    SKIP_ACTION,    /* an action's type */
    SKIP_SET_FIELD, /* a field */
    SKIP_ORDER,
    SKIP_HEADER,
    SKIP_METER,
    SKIP_CONTROLLER,
    SKIP_RESERVED_PORT,
    SKIP_COPIES,
    SKIP_GROUP, /* a group's ID */
    SKIP_TABLES,
    SKIP_AGENTS,
    SKIP_IN_PORT,  /* a port's number */
    SKIP_OUT_PORT, /* a port's number */
    SKIP_NO_PORT,
    SKIP_NO_TRANSFER,
    SKIP_SHADOWED,
    SKIP_STANDALONE,
    SKIP_FRAGMENTS,
    SKIP_FAILURE,
    SKIP_PENDING,

    /* These may pass as other flows change. */
    SKIP_TIE,
    SKIP_LEVELS,
    SKIP_MASKS,
    SKIP_REFUSED,
    SKIP_OVERLAP,
    SKIP_COST,
    SKIP_FULL,
    SKIP_CROWDED,
};

struct skip_reason {
    enum skip_reason_kind kind;
    uint32_t detail;
};

#define NO_SKIP_REASON ((struct skip_reason){SKIP_NONE})

static inline bool skip_reason_may_pass(struct skip_reason skip_reason)
{
    return skip_reason.kind >= SKIP_TIE;
}

static inline bool skip_reason_is_lack_of_room(struct skip_reason skip_reason)
{
    return skip_reason.kind >= SKIP_FULL;
}

/* The caller frees it. */
char *skip_reason_describe(struct skip_reason skip_reason);
