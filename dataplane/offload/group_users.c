#include "offload/group_users.h"

#include "lib/memory.h"

/* It is in `by_id` or in `outdated`, and goes with its last entry. */
struct group_use {
    struct hash_link link;
    LIST_ENTRY(group_use) siblings;
    uint32_t id;
    bool is_outdated;
    LIST_HEAD(, entry) full, others;
};

static struct group_use *find(const struct group_users *users, uint32_t id)
{
    HASH_SET_FOREACH_WITH_HASH (link, &users->by_id, hash_mix(hash_seed, id)) {
        if (CONTAINER_OF(link, struct group_use, link)->id == id)
            return CONTAINER_OF(link, struct group_use, link);
    }
    return NULL;
}

void group_users_add(struct group_users *users, struct entry *entry, uint32_t group_id)
{
    struct group_use *use = find(users, group_id);

    if (!use) {
        use = memory_zeroed(sizeof *use);
        use->id = group_id;
        hash_set_insert(&users->by_id, &use->link, hash_mix(hash_seed, group_id));
    }
    entry->group_use = use;
    if (entry->role == ROLE_FULL)
        LIST_INSERT_HEAD(&use->full, entry, by_group);
    else
        LIST_INSERT_HEAD(&use->others, entry, by_group);
}

void group_users_remove(struct group_users *users, struct entry *entry)
{
    struct group_use *use = entry->group_use;

    if (!use)
        return;
    LIST_REMOVE(entry, by_group);
    entry->group_use = NULL;
    if (!LIST_EMPTY(&use->full) || !LIST_EMPTY(&use->others))
        return;
    if (use->is_outdated)
        LIST_REMOVE(use, siblings);
    else
        hash_set_remove(&users->by_id, &use->link);
    free(use);
}

static struct entry *take(struct group_users *users, struct entry *entry)
{
    if (entry)
        group_users_remove(users, entry);
    return entry;
}

struct entry *group_users_take_full(struct group_users *users, uint32_t group_id)
{
    const struct group_use *use = find(users, group_id);

    return use ? take(users, LIST_FIRST(&use->full)) : NULL;
}

void group_users_outdate(struct group_users *users, uint32_t group_id)
{
    struct group_use *use = find(users, group_id);

    if (!use)
        return;
    hash_set_remove(&users->by_id, &use->link);
    use->is_outdated = true;
    LIST_INSERT_HEAD(&users->outdated, use, siblings);
}

struct entry *group_users_take_outdated(struct group_users *users)
{
    const struct group_use *use = LIST_FIRST(&users->outdated);

    if (!use)
        return NULL;
    return take(users, LIST_EMPTY(&use->full) ? LIST_FIRST(&use->others) : LIST_FIRST(&use->full));
}
