/* Why a flow's packets are forwarded in software. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum obstacle_kind {
    OBSTACLE_NONE,

    /* In the flow itself, or in the switch's state. */
    OBSTACLE_FIELD,     /* the detail is a field */
    OBSTACLE_ACTION,    /* an action's type */
    OBSTACLE_SET_FIELD, /* a field */
    OBSTACLE_ORDER,
    OBSTACLE_HEADER,
    OBSTACLE_METER,
    OBSTACLE_CONTROLLER,
    OBSTACLE_RESERVED_PORT,
    OBSTACLE_COPIES,
    OBSTACLE_GROUP, /* a group's ID */
    OBSTACLE_TABLES,
    OBSTACLE_AGENTS,
    OBSTACLE_IN_PORT,  /* a port's number */
    OBSTACLE_OUT_PORT, /* a port's number */
    OBSTACLE_NO_PORT,
    OBSTACLE_NO_TRANSFER,
    OBSTACLE_SHADOWED,
    OBSTACLE_STANDALONE,
    OBSTACLE_FRAGMENTS,
    OBSTACLE_FAILURE,
    OBSTACLE_PENDING,

    /* These may pass as other flows change. */
    OBSTACLE_TIE,
    OBSTACLE_LEVELS,
    OBSTACLE_MASKS,
    OBSTACLE_REFUSED,
    OBSTACLE_OVERLAP,
    OBSTACLE_COST,
    OBSTACLE_FULL,
    OBSTACLE_CROWDED,
};

struct obstacle {
    enum obstacle_kind kind;
    uint32_t detail;
};

#define NO_OBSTACLE ((struct obstacle){OBSTACLE_NONE})

static inline bool obstacle_may_pass(struct obstacle obstacle)
{
    return obstacle.kind >= OBSTACLE_TIE;
}

static inline bool obstacle_is_lack_of_room(struct obstacle obstacle)
{
    return obstacle.kind >= OBSTACLE_FULL;
}

/* The caller frees it. */
char *obstacle_describe(struct obstacle obstacle);
