/* Which subtables a table has, and which subtable holds each rule. */
#pragma once

#include "classifier/subtable.h"

struct layout_slot {
    struct subtable *subtable;
    size_t n_rules;
    uint32_t top_rank; /* no rule in the subtable ranks higher */
};

/* A subtable that leaves the layout is destroyed through RCU, so the owner publishes a layout that has
 * `changed` before it next reclaims. */
struct layout {
    struct layout_slot *slots;
    unsigned count;
    bool changed;
};

/* Finds or makes a subtable for the rule: quick, and less good than a plan. */
void layout_place(struct layout *layout, uint32_t rule);

/* `successor` has the same match as `rule`, or is 0. False, with nothing changed, if the rule's subtable
 * cannot take the successor. */
bool layout_replace(struct layout *layout, uint32_t rule, uint32_t successor);

/* Starts afresh with the subtables that suit these rules best, but leaves a tree as it is. Spoils the array.
 */
void layout_plan(struct layout *layout, uint32_t *rules, size_t n);

/* Whether a plan would put most of the rules in one subtable. */
bool layout_would_be_plain(const uint32_t *rules, size_t n);

/* Takes over a tree, and plans for those of the rules that it lacks. They are in no subtable yet, and include
 * all of the tree's. Spoils the array. */
void layout_add_tree(struct layout *layout, struct subtable *tree, uint32_t *rules, size_t n);

bool layout_has_tree(const struct layout *layout);

/* These drop subtables with the rules in them. */
void layout_retire(struct layout *layout, unsigned at);
void layout_clear(struct layout *layout);
