/* The entries whose roles depend on each group, so that a change to a group costs what it affects. */
#pragma once

#include "offload/entries.h"

/* All zeros is an empty one. */
struct group_users {
    struct hash_set by_id;
    LIST_HEAD(, group_use) outdated;
};

/* For an entry that has just been placed, in view of this group. An entry depends on one group at most. */
void group_users_add(struct group_users *users, struct entry *entry, uint32_t group_id);

/* Does nothing if it depends on none. */
void group_users_remove(struct group_users *users, struct entry *entry);

/* Removes and returns an entry that was given ROLE_FULL with the group, or NULL. */
struct entry *group_users_take_full(struct group_users *users, uint32_t group_id);

/* Marks all the group's entries as outdated, in one step. */
void group_users_outdate(struct group_users *users, uint32_t group_id);

/* Removes and returns an outdated entry, or NULL. */
struct entry *group_users_take_outdated(struct group_users *users);

static inline bool group_users_has_outdated(const struct group_users *users)
{
    return !LIST_EMPTY(&users->outdated);
}
