#include "pipeline/translate_lookup.h"

#include "pipeline/work.h"

/* Of the conjunctions at one priority. */
struct round {
    unsigned n_ids;
    uint32_t best; /* rule that a satisfied one has led to */
};

static uint32_t search(const struct classifier *classifier, const struct flow_key *key)
{
    uint32_t rule;

    classifier_lookup(classifier, &key, 1, &rule);
    return rule;
}

/* True if it is the conjunction's last clause to match. */
static bool add_clause(struct translation *translation, struct round *round, const struct action *clause)
{
    struct conjunction_slot *slot;

    for (uint64_t at = hash_mix(hash_seed, clause->argument);; at++) {
        slot = &translation->conjunctions[at % TRANSLATION_CONJUNCTIONS];
        if (slot->round != translation->conjunction_round) {
            *slot = (struct conjunction_slot){(uint64_t)~subfield_ones(clause->clause.count),
                                              clause->argument, translation->conjunction_round};
            round->n_ids++;
        }
        if (slot->id == clause->argument)
            break;
    }
    if (slot->clauses == UINT64_MAX)
        return false;
    slot->clauses |= UINT64_C(1) << clause->clause.index;
    return slot->clauses == UINT64_MAX;
}

static void add_clauses(struct translation *translation, const struct flow_table *table, struct round *round,
                        const struct program *program)
{
    struct flow_key *key = &translation->model.key;

    translation->run.original->work += program->instructions.apply.count * WORK_PER_CLAUSE;
    ACTIONS_FOREACH (action, program->instructions.apply) {
        uint32_t rule;

        if (action->type != ACTION_CONJUNCTION || !add_clause(translation, round, action))
            continue;
        key->conj_id = htobe32(action->argument);
        rule = search(&table->classifier, key);
        key->conj_id = 0;
        TRACE(translation, remark, "conjunction", "conjunction %u is satisfied", action->argument);
        if (rule_at(rule)->rank > rule_at(round->best)->rank)
            round->best = rule;
    }
}

static struct round start_round(struct translation *translation)
{
    if (UNLIKELY(++translation->conjunction_round == 0)) {
        memset(translation->conjunctions, 0, sizeof translation->conjunctions);
        translation->conjunction_round = 1;
    }
    return (struct round){0};
}

_Static_assert(MAX_ACTIONS < TRANSLATION_CONJUNCTIONS / 2, "one more flow's conjunctions always find slots");

/* ovs-fields(7), "Conjunctive Match Fields": the clauses that outrank the plain match are tried by falling
 * priority. A satisfied conjunction has the table searched again, with its ID. */
static uint32_t search_clauses(struct translation *translation, const struct flow_table *table,
                               const struct clause_view *view, uint32_t plain)
{
    struct round round = {0};

    for (unsigned i = 0; i < view->count && view->sets[i]->rank > rule_at(plain)->rank; i++) {
        uint32_t rule;

        if (i == 0 || view->sets[i]->rank != view->sets[i - 1]->rank) {
            if (round.best)
                break;
            round = start_round(translation);
        }
        rule = search(&view->sets[i]->classifier, &translation->model.key);
        if (rule)
            add_clauses(translation, table, &round, rule_payload(rule));
        if (UNLIKELY(round.n_ids > TRANSLATION_CONJUNCTIONS / 2)) {
            translation_fail(translation, DROP_TOO_MUCH_WORK);
            return 0;
        }
    }
    return round.best ? round.best : plain;
}

static void note_hop(struct translation *translation, unsigned table, uint32_t rule)
{
    struct path_sketch *sketch = &translation->sketch;
    const struct op count = {OP_COUNT_HOP, .hop = path_hop(rule, table)};

    table_set_add(&sketch->tables, table);
    sketch->is_cacheable &=
        sketch->n_marks + WATCH_MAX_PROBES <= SKETCH_MAX_MARKS && sketch->n_hops < PATH_MAX_HOPS;
    if (sketch->is_cacheable)
        sketch->n_marks += path_watch_make_marks(path_cache_watch(translation->pipeline->cache), table,
                                                 &translation->model.key, sketch->marks + sketch->n_marks);
    if (translation->is_metered) {
        translation_emit(translation, &count);
        return;
    }
    ops_count_hop(&translation->run, count.hop);
    if (sketch->is_cacheable)
        sketch->hops[sketch->n_hops++] = count.hop;
}

uint32_t translate_lookup(struct translation *translation, unsigned table)
{
    const struct flow_table *searched = &translation->pipeline->fabric->tables->flow_tables[table];
    const struct clause_view *clauses = OBSERVE(&searched->clauses.view);
    uint32_t rule = search(&searched->classifier, &translation->model.key);

    if (clauses)
        rule = search_clauses(translation, searched, clauses, rule);
    if (translation_has_failed(translation))
        return 0;
    if (translation->tracer)
        translation->tracer->lookup(translation->tracer, table, rule);
    else
        note_hop(translation, table, rule);
    translation->no_fate = rule ? DROP_NO_OUTPUT : DROP_TABLE_MISS;
    return rule;
}
