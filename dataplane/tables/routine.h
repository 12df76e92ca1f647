/* A list of actions, compiled. Most lists make a few simple changes, whose order does not matter, and
 * then send the packet to one place. Those become a set of steps with their arguments beside them,
 * which the pipeline runs without a loop. */
#pragma once

#include "tables/action.h"

enum routine_step {
    STEP_POP_VLAN = 1 << 0,
    STEP_DEC_NW_TTL = 1 << 1,
    STEP_SET_ETH_DST = 1 << 2,
    STEP_SET_ETH_SRC = 1 << 3,
    STEP_OUTPUT = 1 << 4, /* to a physical port */
    STEP_GROUP = 1 << 5,
    STEP_INTERPRET = 1 << 6, /* the list is not of that form */
};

struct routine {
    uint8_t steps;
    uint16_t port;
    uint8_t eth_dst[6];
    uint8_t eth_src[6];
    const struct group *group;
    struct action_list actions;
};

/* The routine points into the list, whose group actions must have been resolved. */
struct routine routine_compile(struct action_list actions);
