#include "tables/lesson.h"

/* A request is repeated this often, in case a note has outlived its flow. */
#define LONGEST_LIFETIME (8 * LEARN_TICKS_PER_SECOND)

/* Learning a flow again restarts its hard time-out, so that is done this many times in its course. */
#define REFRESHES_PER_TIMEOUT 8

static void describe(struct lesson *lesson, enum lesson_kind kind)
{
    const struct flow_spec *spec = &lesson->spec;
    const struct action_list actions = spec->instructions.apply;
    uint64_t hash =
        hash_mix(hash_mix(hash_seed, spec->cookie), (uint32_t)spec->idle_timeout << 16 | spec->hard_timeout);

    hash = hash_bytes(hash, actions.items, actions.count * sizeof *actions.items);
    lesson->kind = kind;
    lesson->note = learn_memo_describe(kind, spec->table, spec->priority, &spec->match, hash);
    lesson->note.lifetime =
        spec->hard_timeout
            ? MIN(LONGEST_LIFETIME, spec->hard_timeout * LEARN_TICKS_PER_SECOND / REFRESHES_PER_TIMEOUT)
            : LONGEST_LIFETIME;
}

void lesson_of_learn(struct lesson *lesson, const struct action *learn, const struct flow_key *key)
{
    lesson->spec =
        (struct flow_spec){.table = learn->learn.table,
                           .priority = learn->learn.priority,
                           .idle_timeout = learn->learn.idle_timeout,
                           .hard_timeout = learn->learn.hard_timeout,
                           .flags = learn->learn.flags & LEARN_SEND_FLOW_REMOVED ? FLOW_SEND_REMOVED : 0,
                           .cookie = learn->learn.cookie,
                           .modifies_cookie = true,
                           .instructions.apply.items = lesson->actions};
    learned_flow_make(learn, key, &lesson->spec.match, &lesson->spec.instructions.apply);
    lesson->limit = learn->argument;
    lesson->needs_teacher = learn->learn.flags & LEARN_DELETE_LEARNED;
    describe(lesson, LESSON_FLOW);
}

void lesson_of_fin(struct lesson *lesson, unsigned table, const struct rule *rule,
                   struct fin_timeouts timeouts)
{
    lesson->spec = (struct flow_spec){table, rule_priority(rule), timeouts.idle, timeouts.hard,
                                      .instructions.apply.items = lesson->actions};
    rule_get_match(rule, &lesson->spec.match);
    lesson->limit = 0;
    lesson->needs_teacher = false;
    describe(lesson, LESSON_FIN_TIMEOUTS);
}

bool lesson_has_room(const struct lesson *lesson, const struct tables *tables)
{
    const struct flow_spec *spec = &lesson->spec;
    const struct flow_key *key = &spec->match.value;
    uint32_t rule;

    if (!lesson->limit ||
        learn_scopes_read_count(&tables->learn_scopes, spec->table, spec->cookie) < lesson->limit)
        return true;
    classifier_lookup(&tables->flow_tables[spec->table].classifier, &key, 1, &rule);
    return rule && rule_priority(rule_at(rule)) == spec->priority &&
           memcmp(rule_at(rule)->mask->bits.words, spec->match.mask.words, sizeof spec->match.mask.words) ==
               0;
}

static size_t count_in_scope(struct tables *tables, const struct flow_spec *spec)
{
    const struct learn_scope *scope = learn_scopes_find(&tables->learn_scopes, spec->table, spec->cookie);
    struct flow_filter filter = flow_filter_by_cookie(spec->table, spec->cookie);

    return scope ? scope->n_flows : flow_count_selected(tables, &filter); /* for a packet-out's own action */
}

static bool is_as_taught(const struct flow *flow, const struct flow_spec *spec)
{
    const struct instructions *present = &flow_program(flow)->instructions;
    const struct action_list wanted = spec->instructions.apply;

    return flow_rule(flow)->cookie == spec->cookie && !present->effects &&
           present->apply.count == wanted.count &&
           memcmp(present->apply.items, wanted.items, wanted.count * sizeof *wanted.items) == 0;
}

/* As a strict modification, which adds the flow if there is none. */
static enum lesson_outcome learn(const struct lesson *lesson, struct tables *tables,
                                 const struct flow *present)
{
    const struct flow_spec *spec = &lesson->spec;
    struct flow_filter filter = flow_filter_all();

    if (!present && lesson->limit && count_in_scope(tables, spec) >= lesson->limit)
        return LESSON_OVER_LIMIT;
    if (!present)
        return field_can_express(&spec->match) && flow_add(tables, spec) == ACCEPTED ? LESSON_APPLIED
                                                                                     : LESSON_REFUSED;
    filter.table = spec->table;
    filter.strict = true;
    filter.priority = spec->priority;
    filter.match = spec->match;
    return is_as_taught(present, spec) || flow_modify(tables, &filter, spec) == ACCEPTED ? LESSON_APPLIED
                                                                                         : LESSON_REFUSED;
}

static bool has_teacher(const struct tables *tables, const struct flow_spec *spec)
{
    const struct learn_scope *scope = learn_scopes_find(&tables->learn_scopes, spec->table, spec->cookie);

    return scope && scope->n_deleters > 0;
}

enum lesson_outcome lesson_apply(struct lesson *lesson, struct tables *tables)
{
    struct flow_spec *spec = &lesson->spec;
    const struct flow_table *table = &tables->flow_tables[spec->table];
    struct flow *flow = flow_find(table, &spec->match, spec->priority);
    enum lesson_outcome outcome = LESSON_APPLIED;

    spec->instructions.apply.items = lesson->actions;
    if (lesson->needs_teacher && !has_teacher(tables, spec)) {
        outcome = LESSON_REFUSED;
    } else if (lesson->kind == LESSON_FLOW) {
        outcome = learn(lesson, tables, flow);
        flow = flow_find(table, &spec->match, spec->priority);
    }
    if (outcome != LESSON_APPLIED || !flow) {
        learn_memo_forget(tables->learn_memo, &lesson->note);
        return outcome;
    }
    flow->is_in_memo = true;
    if (lesson->kind == LESSON_FIN_TIMEOUTS) {
        flow_shorten_timeouts(tables, flow, spec->idle_timeout, spec->hard_timeout);
    } else {
        flow->is_learned = true;
        flow->changed_ns = clock_now_ns();
    }
    return outcome;
}

const char *lesson_outcome_name(enum lesson_outcome outcome)
{
    static const char *const names[LESSON_OUTCOMES] = {"applied", "over_limit", "refused", "queue_full"};

    return names[outcome];
}
