/* Which parts a table has, and which part holds each rule. */
#pragma once

#include "classifier/subtable.h"

struct layout_slot {
    struct part *part;
    size_t n_rules;
    uint32_t top_rank; /* no rule in the part ranks higher */
};

/* A part that leaves the layout is destroyed through RCU, so the owner publishes a layout that has
 * `changed` before it next reclaims. */
struct layout {
    struct layout_slot *slots;
    unsigned count;
    bool changed;
};

/* Finds or makes a part for the rule: quick, and less good than a plan. */
void layout_place(struct layout *layout, uint32_t rule);

/* `successor` has the same match as `rule`, or is 0. False, with nothing changed, if the rule's part
 * cannot take the successor. */
bool layout_replace(struct layout *layout, uint32_t rule, uint32_t successor);

/* Starts afresh with the parts that suit these rules best, but leaves a tree as it is. Spoils the array. */
void layout_plan(struct layout *layout, uint32_t *rules, size_t n);

/* Whether a plan would put most of the rules in one part. */
bool layout_would_be_plain(const uint32_t *rules, size_t n);

/* Takes over a tree, and plans for those of the rules that it lacks. They are in no part yet, and include
 * all of the tree's. Spoils the array. */
void layout_add_tree(struct layout *layout, struct part *tree, uint32_t *rules, size_t n);

bool layout_has_tree(const struct layout *layout);

/* These drop parts with the rules in them. */
void layout_retire(struct layout *layout, unsigned at);
void layout_clear(struct layout *layout);
