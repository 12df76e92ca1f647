#include "tables/group.h"

#include <stdlib.h>
#include <string.h>

#include "base/rcu.h"
#include "lib/clock.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "tables/action_check.h"
#include "tables/room.h"

void group_table_init(struct group_table *table, struct journal *journal, struct parse_need *parse_need,
                      struct version *version, unsigned n_workers)
{
    *table = (struct group_table){
        .journal = journal, .parse_need = parse_need, .version = version, .n_workers = n_workers};
    TAILQ_INIT(&table->in_order);
}

struct group *group_table_find(const struct group_table *table, uint32_t id)
{
    uint64_t hash = hash_mix(hash_seed, id);

    HASH_SET_FOREACH_WITH_HASH (link, &table->by_id, hash) {
        struct group *group = CONTAINER_OF(link, struct group, link);

        if (group->id == id)
            return group;
    }
    return NULL;
}

enum openflow_error group_table_resolve(const struct group_table *table, struct action_list list)
{
    for (struct action *action = list.items; action < list.items + list.count; action++) {
        if (action->type != ACTION_GROUP)
            continue;
        action->group = group_table_find(table, action->argument);
        if (!action->group)
            return REFUSED_ACTION_BAD_GROUP;
    }
    return ACCEPTED;
}

/* A group action comes last in a set. */
static struct group *next_group(const struct bucket *bucket)
{
    struct action_list set = bucket->set.actions;
    const struct action *last = set.count ? &set.items[set.count - 1] : NULL;

    return last && last->type == ACTION_GROUP ? last->group : NULL;
}

static void free_body(void *object)
{
    struct group_body *body = object;

    for (unsigned i = 0; i < body->n_buckets; i++)
        free(body->buckets[i].set.actions.items);
    free(body->selection.fields);
    free(body->counters);
    free(body->edges);
    free(body);
}

/* Select groups may watch too. Controllers' examples write zero there for "nothing", so they are let off. */
static enum openflow_error set_watches(const struct group_table *table, enum group_type type,
                                       struct bucket *bucket)
{
    const struct bucket_spec *spec = &bucket->spec;
    bool strict = type == GROUP_FAST_FAILOVER;

    bucket->watched_port = PORT_ANY;
    if (!strict && (type != GROUP_SELECT || spec->watch_port == 0))
        return ACCEPTED;
    if (spec->watch_port != PORT_ANY && !port_number_is_physical(spec->watch_port))
        return REFUSED_GROUP_BAD_WATCH;
    bucket->watched_port = spec->watch_port;
    if (spec->ignores_watch_group)
        return ACCEPTED;
    bucket->watched_group = group_table_find(table, spec->watch_group);
    if (bucket->watched_group || spec->watch_group == GROUP_ID_ANY)
        return ACCEPTED;
    bucket->spec.ignores_watch_group = true;
    return spec->watch_group == 0 && spec->watch_port != PORT_ANY ? ACCEPTED : REFUSED_GROUP_BAD_WATCH;
}

static enum openflow_error fill_bucket(const struct group_table *table, enum group_type type,
                                       const struct bucket_spec *spec, struct bucket *bucket)
{
    unsigned n = spec->actions.count;
    struct action *room = memory_aligned(2 * n * sizeof *room); /* the set, then the list as written */

    bucket->set.actions.items = room;
    bucket->spec = *spec;
    bucket->spec.actions.items = room + n;
    bucket->weight = spec->weight;
    for (unsigned i = 0; i < n; i++)
        room[n + i] = spec->actions.items[i];
    if (action_list_outputs_to(spec->actions, PORT_TABLE))
        return REFUSED_ACTION_BAD_PORT;
    if (n > MAX_EXTENDED_BUCKET_ACTIONS && action_list_depth(spec->actions) == PARSE_EXTENDED)
        return REFUSED_ACTION_TOO_MANY;
    RETURN_IF_REFUSED(action_check_set(spec->actions));
    RETURN_IF_REFUSED(group_table_resolve(table, bucket->spec.actions));
    bucket->set = routine_compile(action_list_as_set(bucket->spec.actions, room));
    return set_watches(table, type, bucket);
}

static void add_up_weights(struct group_body *body)
{
    for (unsigned i = 0; i < body->n_buckets; i++)
        body->total_weight += body->buckets[i].weight;
    if (body->total_weight > 0)
        return;
    /* No weights at all mean equal shares. */
    for (unsigned i = 0; i < body->n_buckets; i++)
        body->buckets[i].weight = 1;
    body->total_weight = body->n_buckets;
}

static size_t count_actions(const struct group_spec *spec)
{
    size_t count = 0;

    for (unsigned i = 0; i < spec->n_buckets; i++)
        count += spec->buckets[i].actions.count;
    return count;
}

static enum openflow_error check_spec(const struct group_spec *spec)
{
    if (spec->id > GROUP_ID_MAX || (spec->type == GROUP_INDIRECT && spec->n_buckets != 1))
        return REFUSED_GROUP_INVALID;
    if (spec->n_buckets > MAX_BUCKETS || count_actions(spec) > MAX_GROUP_ACTIONS)
        return REFUSED_GROUP_OUT_OF_BUCKETS;
    if (spec->type != GROUP_SELECT && spec->selection.method != SELECTION_DEFAULT)
        return REFUSED_PROPERTY_BAD_VALUE;
    return group_selection_check(&spec->selection);
}

static enum openflow_error build_body(const struct group_table *table, const struct group_spec *spec,
                                      struct group_body **built)
{
    struct group_body *body;

    RETURN_IF_REFUSED(check_spec(spec));
    body = memory_aligned(sizeof *body + spec->n_buckets * sizeof body->buckets[0]);
    body->type = spec->type;
    body->n_buckets = spec->n_buckets;
    body->selection = group_selection_copy(&spec->selection);
    body->seed = hash_mix(hash_mix(hash_seed, spec->id), spec->selection.parameter);
    body->depth = spec->type == GROUP_SELECT ? group_selection_depth(&spec->selection) : PARSE_NOTHING;
    body->counters_per_worker = roundup(1 + spec->n_buckets, CACHE_LINE / sizeof(struct counter));
    body->counters = memory_aligned(table->n_workers * body->counters_per_worker * sizeof(struct counter));
    for (unsigned i = 0; i < spec->n_buckets; i++) {
        enum openflow_error of_error = fill_bucket(table, spec->type, &spec->buckets[i], &body->buckets[i]);

        if (of_error) {
            free_body(body);
            return of_error;
        }
        body->buckets[i].counter = 1 + i;
        if (!body->edges && (body->buckets[i].watched_group || next_group(&body->buckets[i])))
            body->edges = memory_zeroed(sizeof *body->edges * 2 * spec->n_buckets);
        body->depth = MAX(body->depth, action_list_depth(body->buckets[i].set.actions));
    }
    add_up_weights(body);
    *built = body;
    return ACCEPTED;
}

/* The table as it would be if `group` had `body`. */
struct proposal {
    uint64_t round;
    const struct group *group;
    const struct group_body *body;
};

static enum openflow_error measure_chain(const struct proposal *proposal, struct group *group, unsigned level)
{
    const struct group_body *body = group == proposal->group ? proposal->body : group->latest;
    struct chain_size *size = &group->chain;
    uint64_t heaviest_bucket = 0;

    task_yield();
    if (size->measured_in == proposal->round)
        return size->in_progress ? REFUSED_GROUP_LOOP : ACCEPTED;
    /* Chains were within the limit before, so only a loop could go on much longer. */
    if (level > 2 * MAX_CHAIN_DEPTH)
        return REFUSED_GROUP_CHAIN_TOO_LARGE;
    *size = (struct chain_size){proposal->round, .in_progress = true, .depth = 1, .work = body->n_buckets};
    for (unsigned i = 0; i < body->n_buckets; i++) {
        struct group *watched = body->buckets[i].watched_group;
        struct group *next = next_group(&body->buckets[i]);

        if (watched) {
            RETURN_IF_REFUSED(measure_chain(proposal, watched, level + 1));
            size->depth = MAX(size->depth, 1 + watched->chain.depth);
            size->work += watched->chain.work;
        }
        if (next) {
            RETURN_IF_REFUSED(measure_chain(proposal, next, level + 1));
            size->depth = MAX(size->depth, 1 + next->chain.depth);
            heaviest_bucket = body->type == GROUP_ALL ? heaviest_bucket + next->chain.work
                                                      : MAX(heaviest_bucket, next->chain.work);
        }
    }
    size->work += heaviest_bucket;
    size->in_progress = false;
    return size->depth > MAX_CHAIN_DEPTH || size->work > MAX_CHAIN_WORK ? REFUSED_GROUP_CHAIN_TOO_LARGE
                                                                        : ACCEPTED;
}

static enum openflow_error measure_ancestors(const struct proposal *proposal, struct group *group)
{
    const struct group_edge *edge;

    if (group->climbed_in == proposal->round)
        return ACCEPTED;
    group->climbed_in = proposal->round;
    RETURN_IF_REFUSED(measure_chain(proposal, group, 0));
    LIST_FOREACH (edge, &group->parents, siblings)
        RETURN_IF_REFUSED(measure_ancestors(proposal, edge->parent));
    return ACCEPTED;
}

static enum openflow_error check_chains(struct group_table *table, struct group *group,
                                        const struct group_body *body)
{
    struct proposal proposal = {++table->round, group, group->latest};
    struct chain_size before = {0};

    if (group->n_senders + group->n_watchers > 0) {
        measure_chain(&proposal, group, 0);
        before = group->chain;
    }
    proposal = (struct proposal){++table->round, group, body};
    RETURN_IF_REFUSED(measure_chain(&proposal, group, 0));
    if (before.depth == 0 || (group->chain.depth <= before.depth && group->chain.work <= before.work))
        return ACCEPTED;
    return measure_ancestors(&proposal, group);
}

static void set_edge(struct group_edge *edge, struct group *parent, struct group *child, int change)
{
    edge->parent = parent;
    if (child && change > 0)
        LIST_INSERT_HEAD(&child->parents, edge, siblings);
    else if (child)
        LIST_REMOVE(edge, siblings);
}

static void count_references(struct group *group, const struct group_body *body, int change)
{
    for (size_t i = 0; i < body->n_buckets; i++) {
        struct action_list actions = body->buckets[i].spec.actions;

        if (body->edges) {
            set_edge(&body->edges[2 * i], group, body->buckets[i].watched_group, change);
            set_edge(&body->edges[2 * i + 1], group, next_group(&body->buckets[i]), change);
        }
        if (body->buckets[i].watched_group)
            body->buckets[i].watched_group->n_watchers += change;
        for (unsigned j = 0; j < actions.count; j++) {
            if (actions.items[j].type == ACTION_GROUP)
                actions.items[j].group->n_senders += change;
        }
    }
}

static enum openflow_error give_body(struct group_table *table, struct group *group,
                                     const struct group_spec *spec)
{
    const size_t n_parts = spec->n_buckets + count_actions(spec) + spec->selection.n_fields;
    struct group_body *body;
    enum openflow_error of_error;

    RETURN_IF_REFUSED(room_check(table->store_hooks, 1, n_parts, ROOM_ERRORS(GROUP)));
    RETURN_IF_REFUSED(build_body(table, spec, &body));
    of_error = check_chains(table, group, body);
    if (of_error) {
        free_body(body);
        return of_error;
    }
    count_references(group, body, 1);
    parse_need_add(table->parse_need, body->depth);
    group->latest = body;
    return ACCEPTED;
}

static void retire_body(struct group_table *table, struct group_body *body)
{
    parse_need_remove(table->parse_need, body->depth);
    rcu_defer(free_body, body);
}

static void add_counter(struct total *total, const struct group_table *table, const struct group_body *body,
                        unsigned counter)
{
    for (unsigned worker_id = 0; worker_id < table->n_workers; worker_id++)
        total_add(total, &group_body_counters(body, worker_id)[counter]);
}

static void add_body(struct total *total, const struct group_table *table, const struct group_body *body)
{
    add_counter(total, table, body, 0);
    for (unsigned i = 0; body->type != GROUP_ALL && i < body->n_buckets; i++)
        add_counter(total, table, body, body->buckets[i].counter);
}

static void link_in(struct group_table *table, struct group *group, struct group *after)
{
    table->journal->changes_group_ids = table->journal->is_open;
    hash_set_insert(&table->by_id, &group->link, hash_mix(hash_seed, group->id));
    if (after)
        TAILQ_INSERT_AFTER(&table->in_order, after, group, siblings);
    else
        TAILQ_INSERT_HEAD(&table->in_order, group, siblings);
}

static void link_out(struct group_table *table, struct group *group)
{
    table->journal->changes_group_ids = table->journal->is_open;
    hash_set_remove(&table->by_id, &group->link);
    TAILQ_REMOVE(&table->in_order, group, siblings);
    count_references(group, group->latest, -1);
}

static void release_group(const struct journal_entry *entry)
{
    struct group *group = entry->object;

    retire_body(entry->owner, group->latest);
    rcu_defer(free, group);
}

static void undo_addition(const struct journal_entry *entry)
{
    link_out(entry->owner, entry->object);
    release_group(entry);
}

enum openflow_error group_table_add(struct group_table *table, const struct group_spec *spec)
{
    static const struct journal_ops ops = {.undo = undo_addition};
    struct group *group;
    enum openflow_error of_error;

    if (group_table_find(table, spec->id))
        return REFUSED_GROUP_EXISTS;
    if (table->by_id.count >= MAX_GROUPS)
        return REFUSED_GROUP_OUT_OF_GROUPS;
    group = memory_aligned(sizeof *group);
    group->id = spec->id;
    group->created_ns = clock_now_ns();
    of_error = give_body(table, group, spec);
    if (of_error) {
        free(group);
        return of_error;
    }
    group->bodies[0] = group->bodies[1] = group->latest;
    link_in(table, group, TAILQ_LAST(&table->in_order, group_list));
    STORE_HOOK_CALL(table->store_hooks, note_group, group, STORE_ADDED);
    journal_record(table->journal, (struct journal_entry){&ops, table, group});
    return ACCEPTED;
}

static void publish_body(const struct journal_entry *entry, unsigned snapshot)
{
    struct group *group = entry->object;

    PUBLISH(&group->bodies[snapshot], group->latest);
    version_advance(((struct group_table *)entry->owner)->version);
}

static void release_old_body(const struct journal_entry *entry)
{
    struct group *group = entry->object;

    /* So that its count is final. A commit has waited already. */
    if (!((struct group_table *)entry->owner)->journal->is_open)
        rcu_synchronize();
    add_body(&group->earlier, entry->owner, entry->before);
    retire_body(entry->owner, entry->before);
}

static void restore_old_body(const struct journal_entry *entry)
{
    struct group *group = entry->object;

    count_references(group, group->latest, -1);
    retire_body(entry->owner, group->latest);
    group->latest = entry->before;
    count_references(group, group->latest, 1);
}

enum openflow_error group_table_modify(struct group_table *table, const struct group_spec *spec)
{
    static const struct journal_ops ops = {publish_body, release_old_body, restore_old_body};
    struct group *group = group_table_find(table, spec->id);
    struct group_body *old;

    if (!group)
        return spec->id > GROUP_ID_MAX ? REFUSED_GROUP_INVALID : REFUSED_GROUP_UNKNOWN;
    old = group->latest;
    RETURN_IF_REFUSED(give_body(table, group, spec));
    count_references(group, old, -1);
    OFFLOAD_HOOK_CALL(table->offload_hooks, regroup, group);
    STORE_HOOK_CALL(table->store_hooks, note_group, group, STORE_CHANGED);
    journal_record(table->journal, (struct journal_entry){&ops, table, group, old});
    if (!table->journal->is_open)
        OFFLOAD_HOOK_CALL(table->offload_hooks, settle);
    return ACCEPTED;
}

static void undo_removal(const struct journal_entry *entry)
{
    struct group *group = entry->object;

    link_in(entry->owner, group, entry->before);
    count_references(group, group->latest, 1);
}

void group_table_remove(struct group_table *table, struct group *group)
{
    static const struct journal_ops ops = {NULL, release_group, undo_removal};
    struct group *after = TAILQ_PREV(group, group_list, siblings);

    link_out(table, group);
    journal_record(table->journal, (struct journal_entry){&ops, table, group, after});
}

void group_table_clear(struct group_table *table)
{
    /* Any order will do, since none is freed before a grace period has passed. */
    while (!TAILQ_EMPTY(&table->in_order)) {
        group_table_remove(table, TAILQ_FIRST(&table->in_order));
        task_yield();
    }
}

static void visit_chain(uint64_t round, struct group *group,
                        void (*visit)(void *context, const struct group *group), void *context)
{
    if (!group || group->chain.measured_in == round)
        return;
    group->chain.measured_in = round;
    for (unsigned i = 0; i < group->latest->n_buckets; i++) {
        visit_chain(round, group->latest->buckets[i].watched_group, visit, context);
        visit_chain(round, next_group(&group->latest->buckets[i]), visit, context);
    }
    visit(context, group);
    task_yield();
}

void group_table_visit(struct group_table *table, void (*visit)(void *context, const struct group *group),
                       void *context)
{
    uint64_t round = ++table->round;
    struct group *group;

    TAILQ_FOREACH (group, &table->in_order, siblings)
        visit_chain(round, group, visit, context);
}

struct total group_total(const struct group_table *table, const struct group *group)
{
    struct total total = group->earlier;

    add_body(&total, table, group->latest);
    return total;
}

struct total group_bucket_total(const struct group_table *table, const struct group *group, unsigned bucket)
{
    struct total total = {0};

    add_counter(&total, table, group->latest, group->latest->buckets[bucket].counter);
    return total;
}
