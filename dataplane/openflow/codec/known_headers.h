/* What is certain of a packet's headers at some point in a list of actions. OpenFlow 1.0's actions adapt to
 * the packet and later versions' do not, so this decides whether one can stand for the other. */
#pragma once

#include <endian.h>

#include "tables/action.h"

struct known_headers {
    struct match match; /* only its VLAN tag's presence, EtherType and IP protocol are kept up to date */
    bool is_set;        /* the actions run as an action set, and not in the order written */
};

/* Before a flow's apply-actions. */
static inline struct known_headers known_headers_of(const struct match *match)
{
    return (struct known_headers){*match};
}

/* Moves on to the start of the actions of a set. */
void known_headers_enter_set(struct known_headers *known, struct action_list set);

/* Moves past the action. */
void known_headers_follow(struct known_headers *known, const struct action *action);

static inline bool known_headers_are_tagged(const struct known_headers *known)
{
    return be16toh(known->match.value.vlan_tci) & KEY_VLAN_PRESENT;
}

static inline bool known_headers_are_untagged(const struct known_headers *known)
{
    return be16toh(known->match.mask.vlan_tci) & KEY_VLAN_PRESENT && !known_headers_are_tagged(known);
}
