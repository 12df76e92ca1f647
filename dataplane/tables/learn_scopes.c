#include "tables/learn_scopes.h"

#include <stdlib.h>

#include "lib/memory.h"

#define COUNT_BITS 24
#define COUNT_MASK ((UINT64_C(1) << COUNT_BITS) - 1)

_Static_assert(RULE_NUMBERS <= COUNT_MASK, "any count of flows can be shown");

static uint64_t hash_scope(unsigned table, uint64_t cookie)
{
    return hash_mix(hash_mix(hash_seed, cookie), table);
}

struct learn_scope *learn_scopes_find(const struct learn_scopes *scopes, unsigned table, uint64_t cookie)
{
    const uint64_t hash = hash_scope(table, cookie);

    HASH_SET_FOREACH_WITH_HASH (link, &scopes->all, hash) {
        struct learn_scope *scope = CONTAINER_OF(link, struct learn_scope, link);

        if (scope->table == table && scope->cookie == cookie)
            return scope;
    }
    return NULL;
}

static void show(struct learn_scopes *scopes, const struct learn_scope *scope, size_t count)
{
    PUBLISH(&scopes->shown_counts[scope->link.hash % LEARN_SHOWN_COUNTS],
            (scope->link.hash & ~COUNT_MASK) | count);
}

size_t learn_scopes_read_count(const struct learn_scopes *scopes, unsigned table, uint64_t cookie)
{
    const uint64_t hash = hash_scope(table, cookie);
    const uint64_t shown = OBSERVE(&scopes->shown_counts[hash % LEARN_SHOWN_COUNTS]);

    return (shown ^ hash) & ~COUNT_MASK ? 0 : shown & COUNT_MASK;
}

static void count_action(struct learn_scopes *scopes, const struct action *learn, int change)
{
    struct learn_scope *scope = learn_scopes_find(scopes, learn->learn.table, learn->learn.cookie);

    if (!scope) {
        scope = memory_zeroed(sizeof *scope);
        scope->table = learn->learn.table;
        scope->cookie = learn->learn.cookie;
        hash_set_insert(&scopes->all, &scope->link, hash_scope(scope->table, scope->cookie));
    }
    scope->n_users += change;
    scope->n_deleters += learn->learn.flags & LEARN_DELETE_LEARNED ? change : 0;
    if (!scope->is_unsettled)
        LIST_INSERT_HEAD(&scopes->unsettled, scope, siblings);
    scope->is_unsettled = true;
}

void learn_scopes_count_user(struct learn_scopes *scopes, const struct program *program, int change)
{
    const struct action_list list = program->instructions.apply;

    for (unsigned i = 0; program->depth == PARSE_EXTENDED && i < list.count; i++) {
        const struct action *action = &list.items[i];

        if (action->type == ACTION_LEARN && (action->argument || action->learn.flags & LEARN_DELETE_LEARNED))
            count_action(scopes, action, change);
    }
}

void learn_scopes_count_flow(struct learn_scopes *scopes, const struct flow *flow, int change)
{
    struct learn_scope *scope =
        scopes->all.count > 0 ? learn_scopes_find(scopes, flow->table, flow_rule(flow)->cookie) : NULL;

    if (scope && scope->is_counted) {
        scope->n_flows += change;
        show(scopes, scope, scope->n_flows);
    }
}

struct learn_scope *learn_scopes_take_unsettled(struct learn_scopes *scopes)
{
    struct learn_scope *scope = LIST_FIRST(&scopes->unsettled);

    if (scope) {
        LIST_REMOVE(scope, siblings);
        scope->is_unsettled = false;
    }
    return scope;
}

void learn_scopes_settle(struct learn_scopes *scopes, struct learn_scope *scope)
{
    scope->had_deleters = scope->n_deleters > 0;
    show(scopes, scope, scope->n_users > 0 ? scope->n_flows : 0);
    if (scope->n_users > 0 || scope->is_unsettled)
        return;
    hash_set_remove(&scopes->all, &scope->link);
    free(scope);
}
