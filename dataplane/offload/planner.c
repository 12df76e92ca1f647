#include "offload/planner.h"

#include "lib/clock.h"
#include "lib/memory.h"
#include "offload/hardware_actions.h"

/* Settling ends after this long, so that channels are served in between. It looks at the clock only after
 * so many steps, which sees a small change through even on a busy machine. */
#define SETTLING_NS (2 * NS_PER_MS)
#define SETTLING_STEPS 256
#define SETTLING_STEPS_WITH_LEVELS 32 /* a rule may take a NIC a millisecond */

#define PRIORITY_SHIFT 48 /* in a member's key */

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

static void find_top(struct entry *entry)
{
    const struct heap *members = &entry->members;

    entry->top = members->count > 0 ? CONTAINER_OF(members->items[0].link, struct entry_member, link) : NULL;
    entry->top_priority = entry->top ? members->items[0].key >> PRIORITY_SHIFT : 0;
    entry->has_tie = false;
    for (uint32_t i = 1; i < MIN(members->count, 3); i++)
        entry->has_tie |= members->items[i].key >> PRIORITY_SHIFT == entry->top_priority;
}

static void join(struct planner *planner, struct entry_member *member)
{
    struct match match;
    struct entry *entry;

    rule_get_match(flow_rule(member->flow), &match);
    member->unmatched_field = hardware_actions_widen_match(planner->plan.backend, &match);
    entry = plan_intern(&planner->plan, member->flow->table, &match, priority_of(member));
    if (!entry->top)
        entry->measured_ns = clock_now_ns();
    member->entry = entry;
    heap_insert(&entry->members, &member->link,
                (uint64_t)priority_of(member) << PRIORITY_SHIFT | planner->n_joined++);
    find_top(entry);
}

/* Apart from the other flows. */
static struct skip_reason judge_match(const struct planner *planner, const struct entry *entry)
{
    if (planner->suspension)
        return (struct skip_reason){planner->suspension};
    return hardware_actions_check_match(planner->plan.backend, planner->context, entry);
}

/* The cache of paths spares a longer path more than a mark would. */
static bool is_worth_marking(const struct planner *planner, const struct entry *entry,
                             struct skip_reason skip_reason)
{
    return planner->plan.backend->abilities.marks &&
           !(flow_program(entry->top->flow)->instructions.effects & EFFECT_GOTO) &&
           (!skip_reason_may_pass(skip_reason) || skip_reason.kind == SKIP_REFUSED);
}

/* False if the entry does not act. */
static bool try_acting(struct planner *planner, struct entry *entry, struct hardware_actions *hw_actions,
                       bool *may_pass)
{
    struct skip_reason of_mark;

    entry->skip_reason = judge_match(planner, entry);
    if (entry->skip_reason.kind)
        return false;
    entry->skip_reason = hardware_actions_make(planner->plan.backend, planner->context, entry, hw_actions);
    if (!entry->skip_reason.kind)
        entry->skip_reason = plan_act(&planner->plan, entry, ROLE_FULL, hw_actions);
    *may_pass = skip_reason_may_pass(entry->skip_reason);
    if (!entry->skip_reason.kind || !is_worth_marking(planner, entry, entry->skip_reason))
        return !entry->skip_reason.kind;
    of_mark = plan_act(&planner->plan, entry, ROLE_MARK, NULL);
    *may_pass |= skip_reason_may_pass(of_mark);
    entry->lacks_room = skip_reason_is_lack_of_room(of_mark);
    entry->tried_in -= of_mark.kind == SKIP_COST;
    return !of_mark.kind;
}

void planner_place(struct planner *planner, struct entry *entry)
{
    bool may_pass = false;
    struct hardware_actions hw_actions;
    bool acts;

    group_users_remove(&planner->group_users, entry);
    if (!entry->top) {
        plan_discard(&planner->plan, entry);
        return;
    }
    if (entry->priority != entry->top_priority)
        plan_set_priority(&planner->plan, entry, entry->top_priority);
    entry->lacks_room = false;
    entry->tried_in = planner->generation;
    hw_actions.examined = NULL;
    acts = try_acting(planner, entry, &hw_actions, &may_pass);
    entry->tried_in -= entry->skip_reason.kind == SKIP_COST; /* so that the review gives it a full try */
    entry->lacks_room |= skip_reason_is_lack_of_room(entry->skip_reason);
    if (!acts)
        plan_shield(&planner->plan, entry);
    if (hw_actions.examined)
        group_users_add(&planner->group_users, entry, hw_actions.examined->id);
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
    if (!planner_is_in_transaction(planner)) {
        planner_place(planner, entry);
        return;
    }
    if (entry->top && entry->top_priority > entry->priority)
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
    heap_remove(&entry->members, &member->link);
    member->entry = NULL;
    find_top(entry);
    if (priority_of(member) >= entry->top_priority)
        follow_change(planner, entry);
}

/* Only the entries that run the group's buckets have to stop at once. */
void planner_regroup(struct planner *planner, const struct group *group)
{
    struct backend *backend = planner->plan.backend;
    struct entry *entry;

    if (backend->ops->stop_group) {
        backend->ops->stop_group(backend, group->id);
    } else {
        while ((entry = group_users_take_full(&planner->group_users, group->id)))
            put_off(planner, entry);
    }
    group_users_outdate(&planner->group_users, group->id);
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

static bool has_changed(const struct planner *planner, const struct entry *entry)
{
    const bool retries = planner->revision_retries;
    struct skip_reason now = judge_match(planner, entry);
    struct skip_reason before = entry->skip_reason;
    struct hardware_actions hw_actions;

    if (!now.kind)
        now = hardware_actions_make(planner->plan.backend, planner->context, entry, &hw_actions);
    if (skip_reason_may_pass(before) || before.kind == SKIP_NO_TRANSFER)
        return now.kind || retries;
    return now.kind != before.kind || now.detail != before.detail || (retries && !entry_acts(entry));
}

static bool is_outdated(const struct planner *planner, const struct entry *entry)
{
    return entry->queue != QUEUE_PENDING && has_changed(planner, entry);
}

void planner_revise(struct planner *planner, bool retries)
{
    const bool is_under_way = planner->must_revise_device || planner->plan.sweeps[SWEEP_REVISING];

    planner->generation++;
    planner->revision_retries = retries || (is_under_way && planner->revision_retries);
    planner->must_revise_device = true;
}

/* The entries in the device, at once. One that acts is looked at even if it is pending. */
static void revise_device(struct planner *planner)
{
    struct plan *plan = &planner->plan;
    struct entry_list outdated = {0};
    struct entry *entry;

    TAILQ_FOREACH (entry, &plan->acting.head, by_role) {
        if (has_changed(planner, entry))
            entry_list_add(&outdated, entry);
    }
    TAILQ_FOREACH (entry, &plan->guards.head, by_role) {
        if (is_outdated(planner, entry))
            entry_list_add(&outdated, entry);
    }
    for (size_t i = 0; i < outdated.count; i++)
        put_off(planner, outdated.items[i]);
    free(outdated.items);
    plan->sweeps[SWEEP_REVISING] = TAILQ_FIRST(&plan->absent.head);
    planner->must_revise_device = false;
}

bool planner_is_settled(const struct planner *planner)
{
    return !planner->must_revise_device && !planner->plan.sweeps[SWEEP_REVISING] &&
           !group_users_has_outdated(&planner->group_users) && planner->plan.pending.count == 0;
}

/* All that must be placed is found before any is, so that the order is that of their priorities. */
static void settle_one(struct planner *planner)
{
    struct plan *plan = &planner->plan;
    struct entry *entry;

    if ((entry = plan_sweep_next(plan, SWEEP_REVISING))) {
        if (is_outdated(planner, entry))
            plan_enqueue(plan, entry, QUEUE_PENDING);
    } else if ((entry = group_users_take_outdated(&planner->group_users))) {
        if (!skip_reason_is_lack_of_room(entry->skip_reason))
            plan_enqueue(plan, entry, QUEUE_PENDING);
    } else {
        planner_place(planner, plan_first_pending(plan));
    }
}

void planner_settle(struct planner *planner)
{
    const unsigned n_steps =
        planner->plan.backend->abilities.n_levels > 0 ? SETTLING_STEPS_WITH_LEVELS : SETTLING_STEPS;
    uint64_t deadline_ns;

    if (planner_is_settled(planner) || planner_is_in_transaction(planner))
        return;
    deadline_ns = clock_now_ns() + SETTLING_NS;
    if (planner->must_revise_device)
        revise_device(planner);
    for (unsigned i = 0; !planner_is_settled(planner) && (i < n_steps || clock_now_ns() < deadline_ns); i++)
        settle_one(planner);
}

enum entry_role planner_explain(const struct flow *flow, struct skip_reason *skip_reason)
{
    const struct entry_member *member = member_of(flow);
    const struct entry *entry = member->entry;

    if (entry->flow != flow && member->unmatched_field != FIELD_COUNT)
        *skip_reason = (struct skip_reason){SKIP_FIELD, member->unmatched_field};
    else if (entry->queue == QUEUE_PENDING)
        *skip_reason = (struct skip_reason){SKIP_PENDING};
    else if (member != entry->top)
        *skip_reason = (struct skip_reason){priority_of(member) < entry->priority ? SKIP_SHADOWED : SKIP_TIE};
    else
        *skip_reason = entry->skip_reason;
    return entry->flow == flow ? entry->role : ROLE_ABSENT;
}
