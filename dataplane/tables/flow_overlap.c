#include "tables/flow_overlap.h"

#include <stdlib.h>

#include "lib/memory.h"
#include "lib/task.h"
#include "tables/flow_selection.h"

/* Hashed by its priority alone. */
struct mask_use {
    struct hash_link link;
    const struct mask *mask;
    uint16_t priority;
    uint32_t n_flows;
};

static void count(struct hash_set *uses, const struct rule *rule, int change)
{
    uint64_t hash = hash_mix(hash_seed, rule_priority(rule));
    struct mask_use *use;

    HASH_SET_FOREACH_WITH_HASH (link, uses, hash) {
        use = CONTAINER_OF(link, struct mask_use, link);
        if (use->mask != rule->mask || use->priority != rule_priority(rule))
            continue;
        use->n_flows += change;
        if (use->n_flows == 0) {
            hash_set_remove(uses, link);
            free(use);
        }
        return;
    }
    use = memory_zeroed(sizeof *use);
    *use = (struct mask_use){.mask = rule->mask, .priority = rule_priority(rule), .n_flows = 1};
    hash_set_insert(uses, &use->link, hash);
}

void flow_overlap_count(struct flow_table *table, const struct flow *flow, int change)
{
    if (table->mask_uses.count > 0)
        count(&table->mask_uses, flow_rule(flow), change);
}

static bool overlaps(const struct flow *flow, const struct flow_spec *spec)
{
    struct match match;

    task_yield();
    if (flow->table != spec->table || rule_priority(flow_rule(flow)) != spec->priority)
        return false;
    rule_get_match(flow_rule(flow), &match);
    return match_overlaps(&match, &spec->match);
}

static bool search_list(const struct flow_table *table, const struct flow_spec *spec)
{
    const struct flow *flow;

    TAILQ_FOREACH (flow, &table->flows, siblings) {
        if (overlaps(flow, spec))
            return true;
    }
    return false;
}

/* Among the flows that test all of `common`, as the spec does. */
static bool search_index(struct tables *tables, const struct flow_spec *spec, const struct flow_key *common)
{
    const struct rule_index *index =
        flow_indexes_request(&tables->indexes, &(struct rule_bits){*common, 0, UINT16_MAX});

    if (!index)
        return search_list(&tables->flow_tables[spec->table], spec);
    for (uint32_t rule = rule_index_first(index, &(struct rule_bits){spec->match.value, 0, spec->priority});
         rule; rule = rule_index_next(index, rule)) {
        if (overlaps(tables->indexes.by_rule[rule], spec))
            return true;
    }
    return false;
}

/* Of the flows with a mask that lies within the spec's, only one can overlap it. */
static bool has_wider_flow(const struct flow_table *table, const struct flow_spec *spec,
                           const struct mask *mask)
{
    struct match wider = {.mask = mask->bits};

    for (unsigned i = 0; i < KEY_WORDS; i++)
        wider.value.words[i] = spec->match.value.words[i] & mask->bits.words[i];
    return flow_find(table, &wider, spec->priority);
}

bool flow_overlap_exists(struct tables *tables, const struct flow_spec *spec)
{
    struct flow_table *table = &tables->flow_tables[spec->table];
    uint64_t hash = hash_mix(hash_seed, spec->priority);
    struct flow_key common = spec->match.mask;
    bool has_other_masks = false;
    const struct flow *flow;

    if (table->n_flows < MIN_FLOWS_FOR_INDEX)
        return search_list(table, spec);
    for (flow = table->mask_uses.count ? NULL : TAILQ_FIRST(&table->flows); flow;
         flow = TAILQ_NEXT(flow, siblings)) {
        count(&table->mask_uses, flow_rule(flow), 1);
        task_yield();
    }
    HASH_SET_FOREACH_WITH_HASH (link, &table->mask_uses, hash) {
        const struct mask *mask = CONTAINER_OF(link, struct mask_use, link)->mask;
        bool is_wider = flow_key_has_bits(&spec->match.mask, &mask->bits);

        if (is_wider && has_wider_flow(table, spec, mask))
            return true;
        for (unsigned i = 0; !is_wider && i < KEY_WORDS; i++)
            common.words[i] &= mask->bits.words[i];
        has_other_masks |= !is_wider;
    }
    return has_other_masks && search_index(tables, spec, &common);
}
