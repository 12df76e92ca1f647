#include "offload/planner.h"

#include "offload/recipe.h"
#include "runtime/clock.h"
#include "runtime/memory.h"

/* Placing an entry can make others pending, and may take a NIC a millisecond. What is left after this much
 * waits in software for the review, so that channels are served in between. */
#define MAX_SETTLING_ROUNDS 32
#define MAX_SETTLING_NS (250 * NS_PER_MS)

static struct entry_member *member_of(const struct flow *flow)
{
    return (struct entry_member *)flow->image;
}

static uint16_t priority_of(const struct entry_member *member)
{
    return rule_priority(flow_rule(member->flow));
}

void planner_init(struct planner *planner, struct backend *backend, struct tables *tables,
                  const struct offload_context *context)
{
    plan_init(&planner->plan, backend);
    planner->tables = tables;
    planner->context = context;
}

static void count_as_top(struct entry *entry, struct entry_member *member)
{
    if (entry->n_top > 0 && priority_of(member) < entry->top_priority)
        return;
    if (priority_of(member) > entry->top_priority)
        entry->n_top = 0;
    entry->top = member;
    entry->top_priority = priority_of(member);
    entry->n_top++;
}

/* NULL if the entry has no flows. */
static struct entry_member *find_top(struct entry *entry)
{
    const bool knows_priority = entry->n_top > 0;
    struct entry_member *member = LIST_FIRST(&entry->members);

    for (; member && !(knows_priority && entry->top); member = LIST_NEXT(member, siblings)) {
        if (!knows_priority)
            count_as_top(entry, member);
        else if (priority_of(member) == entry->top_priority)
            entry->top = member;
    }
    return entry->top;
}

static void join(struct planner *planner, struct entry_member *member)
{
    struct match match;
    struct entry *entry;

    rule_get_match(flow_rule(member->flow), &match);
    member->unmatched_field = recipe_widen_match(planner->plan.backend, &match);
    entry = entries_intern(&planner->plan.entries, member->flow->table, &match, priority_of(member));
    if (!find_top(entry))
        entry->measured_ns = clock_now_ns();
    member->entry = entry;
    LIST_INSERT_HEAD(&entry->members, member, siblings);
    count_as_top(entry, member);
}

/* Apart from the other flows. */
static struct obstacle judge_match(const struct planner *planner, const struct entry *entry)
{
    if (planner->suspension)
        return (struct obstacle){planner->suspension};
    return recipe_check_match(planner->plan.backend, planner->context, entry);
}

/* The cache of paths spares a longer path more than a mark would. */
static bool is_worth_marking(const struct planner *planner, const struct entry *entry,
                             struct obstacle obstacle)
{
    return planner->plan.backend->abilities.marks &&
           !(flow_program(entry->top->flow)->instructions.effects & EFFECT_GOTO) &&
           (!obstacle_may_pass(obstacle) || obstacle.kind == OBSTACLE_REFUSED);
}

/* False if the entry does not act. */
static bool try_acting(struct planner *planner, struct entry *entry, bool *may_pass)
{
    struct obstacle of_mark;
    struct recipe recipe;

    entry->obstacle = judge_match(planner, entry);
    if (entry->obstacle.kind)
        return false;
    entry->obstacle = recipe_make(planner->plan.backend, planner->context, entry, &recipe);
    if (!entry->obstacle.kind)
        entry->obstacle = plan_act(&planner->plan, entry, ROLE_FULL, &recipe);
    *may_pass = obstacle_may_pass(entry->obstacle);
    if (!entry->obstacle.kind || !is_worth_marking(planner, entry, entry->obstacle))
        return !entry->obstacle.kind;
    of_mark = plan_act(&planner->plan, entry, ROLE_MARK, NULL);
    *may_pass |= obstacle_may_pass(of_mark);
    entry->lacks_room = obstacle_is_lack_of_room(of_mark);
    return !of_mark.kind;
}

void planner_place(struct planner *planner, struct entry *entry)
{
    bool may_pass = false;
    bool acts;

    if (!find_top(entry)) {
        plan_discard(&planner->plan, entry);
        return;
    }
    if (entry->priority != entry->top_priority)
        plan_set_priority(&planner->plan, entry, entry->top_priority);
    entry->lacks_room = false;
    acts = try_acting(planner, entry, &may_pass);
    entry->lacks_room |= obstacle_is_lack_of_room(entry->obstacle);
    if (!acts)
        plan_shield(&planner->plan, entry);
    entry->tried_in = planner->generation;
    plan_enqueue(&planner->plan, entry, !acts && may_pass ? QUEUE_WAITING : QUEUE_NONE);
}

static void put_off(struct planner *planner, struct entry *entry)
{
    plan_shield(&planner->plan, entry);
    plan_enqueue(&planner->plan, entry, QUEUE_PENDING);
}

/* Software has the old tables until a transaction ends, so meanwhile an entry's priority only rises, and one
 * without flows stays. */
static void follow_change(struct planner *planner, struct entry *entry)
{
    if (!planner->tables->journal.is_open) {
        planner_place(planner, entry);
        return;
    }
    if (find_top(entry) && entry->top_priority > entry->priority)
        plan_set_priority(&planner->plan, entry, entry->top_priority);
    put_off(planner, entry);
}

void planner_enter(struct planner *planner, struct flow *flow)
{
    struct entry_member *member = member_of(flow);

    if (!member) {
        member = memory_zeroed(sizeof *member);
        member->flow = flow;
        flow->image = &member->image;
    }
    if (!member->entry)
        join(planner, member);
    if (priority_of(member) >= member->entry->priority)
        follow_change(planner, member->entry);
}

void planner_leave(struct planner *planner, struct flow *flow)
{
    struct entry_member *member = member_of(flow);
    struct entry *entry = member->entry;

    planner->generation++;
    LIST_REMOVE(member, siblings);
    member->entry = NULL;
    if (entry->n_top == 0 || priority_of(member) == entry->top_priority) {
        entry->n_top -= entry->n_top > 0;
        entry->top = NULL;
        follow_change(planner, entry);
    }
}

void planner_regroup(struct planner *planner, const struct group *group)
{
    if (group->n_flows == 0)
        return;
    HASH_SET_FOREACH (link, &planner->plan.entries.by_match) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);

        if (find_top(entry) && program_uses_group(flow_program(entry->top->flow), group->id))
            put_off(planner, entry);
    }
}

void planner_collect(struct planner *planner, const struct flow *flow)
{
    struct entry *entry = member_of(flow) ? member_of(flow)->entry : NULL;

    if (!entry || entry->flow != flow)
        return;
    planner->plan.backend->ops->collect_entry(planner->plan.backend, entry);
    if (planner->plan.backend->has_failed)
        entry->flow->used_ns = clock_now_ns(); /* for all that is known */
}

void planner_settle(struct planner *planner)
{
    const struct entry_tailq *pending = &planner->plan.queues[QUEUE_PENDING];
    struct entry_list round = {0};
    uint64_t deadline_ns = 0;
    bool has_time = true;

    for (unsigned i = 0; i < MAX_SETTLING_ROUNDS && pending->count > 0 && has_time; i++) {
        round.count = 0;
        /* First what has gone, so that nothing is guarded against it. */
        for (struct entry *entry = TAILQ_FIRST(&pending->head), *next; entry; entry = next) {
            next = TAILQ_NEXT(entry, queued);
            if (find_top(entry))
                entry_list_add(&round, entry);
            else
                plan_discard(&planner->plan, entry);
        }
        entry_list_sort(&round);
        deadline_ns = deadline_ns ? deadline_ns : clock_now_ns() + MAX_SETTLING_NS;
        for (size_t j = 0; j < round.count && has_time; j++) {
            planner_place(planner, round.items[j]);
            has_time = clock_now_ns() < deadline_ns;
        }
    }
    free(round.items);
}

static bool has_changed(const struct planner *planner, const struct entry *entry, bool retries)
{
    struct obstacle now = judge_match(planner, entry);
    struct obstacle before = entry->obstacle;
    struct recipe recipe;

    if (!now.kind)
        now = recipe_make(planner->plan.backend, planner->context, entry, &recipe);
    if (obstacle_may_pass(before) || before.kind == OBSTACLE_NO_TRANSFER)
        return now.kind || retries;
    return now.kind != before.kind || now.detail != before.detail || (retries && !entry_acts(entry));
}

void planner_revise(struct planner *planner, bool retries)
{
    planner->generation++;
    HASH_SET_FOREACH (link, &planner->plan.entries.by_match) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);

        if (entry->queue != QUEUE_PENDING && has_changed(planner, entry, retries))
            put_off(planner, entry);
    }
}

enum entry_role planner_explain(const struct flow *flow, struct obstacle *obstacle)
{
    const struct entry_member *member = member_of(flow);
    const struct entry *entry = member->entry;

    if (entry->flow != flow && member->unmatched_field != FIELD_COUNT)
        *obstacle = (struct obstacle){OBSTACLE_FIELD, member->unmatched_field};
    else if (entry->queue == QUEUE_PENDING)
        *obstacle = (struct obstacle){OBSTACLE_PENDING};
    else if (member != entry->top)
        *obstacle =
            (struct obstacle){priority_of(member) < entry->priority ? OBSTACLE_SHADOWED : OBSTACLE_TIE};
    else
        *obstacle = entry->obstacle;
    return entry->flow == flow ? entry->role : ROLE_ABSENT;
}
