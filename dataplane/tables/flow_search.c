/* Each source lists candidates, among which are all the selected flows. Which has the fewest is not known,
 * so all are tried with a limit that grows. */
#include "tables/flow_search.h"

#include <stdlib.h>

#include "classifier/shadowed.h"
#include "lib/memory.h"
#include "lib/task.h"

#define FIRST_LIMIT 16
#define LIMIT_FACTOR 8
#define WORTH_AN_INDEX 1024 /* candidates */
#define WALK_ADVANTAGE 16   /* a walk is taken if this share of its flows are candidates */

struct search {
    struct tables *tables;
    const struct flow_filter *filter;
    struct rule_bits mask;
    struct rule_bits values;
    struct found_flows *found;
    size_t limit;
    size_t left; /* of the limit */
};

static void restart(struct search *search)
{
    search->found->count = 0;
    search->left = search->limit;
}

static bool take_step(struct search *search)
{
    task_yield();
    return search->left-- > 0;
}

/* False once the source has passed the limit. */
static bool consider(struct search *search, uint32_t rule)
{
    struct flow *flow = search->tables->indexes.by_rule[rule];
    struct found_flows *found = search->found;

    if ((search->filter->table == TABLE_ALL || search->filter->table == flow->table) &&
        flow_filter_selects(search->filter, flow)) {
        if (found->count == found->room) {
            found->room = MAX(FIRST_LIMIT, 2 * found->room);
            found->items = memory_resize(found->items, found->room * sizeof *found->items);
        }
        found->items[found->count++] = (struct found_flow){flow->position, flow};
    }
    return take_step(search);
}

static bool try_index(struct search *search, const struct rule_index *index)
{
    restart(search);
    for (uint32_t rule = rule_index_first(index, &search->values); rule;
         rule = rule_index_next(index, rule)) {
        if (!consider(search, rule))
            return false;
    }
    return true;
}

static bool try_mentions(struct search *search, enum mention_kind kind, uint32_t id)
{
    struct flow *const *by_rule = search->tables->indexes.by_rule;

    restart(search);
    for (const struct mention *mention = mentions_first(&search->tables->programs.mentions, kind, id);
         mention; mention = LIST_NEXT(mention, siblings)) {
        if (!mention->program->first_user && !take_step(search))
            return false;
        for (uint32_t rule = mention->program->first_user; rule; rule = by_rule[rule]->next_user) {
            if (!consider(search, rule))
                return false;
        }
    }
    return true;
}

/* For when only flows with the filter's own mask can be selected, which the classifiers know by their match.
 */
static bool try_classifiers(struct search *search)
{
    const struct flow_filter *filter = search->filter;
    const struct mask *mask = mask_find(&filter->match.mask);

    restart(search);
    for (unsigned i = flow_filter_first_table(filter); mask && i <= flow_filter_last_table(filter); i++) {
        const struct flow_table *table = &search->tables->flow_tables[i];
        const struct classifier_entry *top =
            table->n_flows ? classifier_find_top(&table->classifier, mask, &filter->match.value) : NULL;

        if (table->clauses.by_mask.count > 0)
            return false; /* those are known only by their match and their priority */
        for (const struct classifier_entry *entry = top; entry;
             entry = shadowed_below(top->shadowed, rule_at(entry->rule)->rank)) {
            if (!consider(search, entry->rule))
                return false;
        }
    }
    return true;
}

static bool names_one_cookie(const struct flow_filter *filter)
{
    return filter->cookie_mask == UINT64_MAX && filter->cookie;
}

static bool try_present_sources(struct search *search)
{
    struct flow_indexes *indexes = &search->tables->indexes;
    const struct flow_filter *filter = search->filter;

    for (unsigned i = 0; i < MAX_REQUESTED_INDEXES; i++) {
        struct requested_index *index = &indexes->requested[i];

        if (index->is_built && rule_bits_include(&search->mask, &index->rules.mask) &&
            try_index(search, &index->rules)) {
            flow_indexes_note_use(indexes, index);
            return true;
        }
    }
    return (names_one_cookie(filter) && try_index(search, &indexes->by_cookie)) ||
           (filter->meter && try_mentions(search, MENTION_METER, filter->meter)) ||
           (filter->out_group != GROUP_ID_ANY && try_mentions(search, MENTION_GROUP, filter->out_group)) ||
           (filter->out_port != PORT_ANY && try_mentions(search, MENTION_PORT, filter->out_port)) ||
           (!mask_any_exceeds(&filter->match.mask) && try_classifiers(search));
}

static bool try_up_to(struct search *search, size_t most)
{
    while (search->limit < most) {
        search->limit = MIN(most, MAX(FIRST_LIMIT, LIMIT_FACTOR * search->limit));
        if (try_present_sources(search))
            return true;
    }
    return false;
}

static bool lacks_an_index(const struct flow_filter *filter)
{
    return !flow_key_has_bits(&(struct flow_key){0}, &filter->match.mask) ||
           (filter->cookie_mask && !names_one_cookie(filter));
}

static int by_position(const void *a, const void *b)
{
    task_yield();
    return found_flow_compare(a, b);
}

bool flow_search(struct tables *tables, const struct flow_filter *filter, struct found_flows *found)
{
    size_t n_flows =
        filter->table == TABLE_ALL ? tables->indexes.n_flows : tables->flow_tables[filter->table].n_flows;
    size_t most = n_flows / WALK_ADVANTAGE;
    struct search search = {tables,
                            filter,
                            {filter->match.mask, filter->cookie_mask},
                            {filter->match.value, filter->cookie},
                            found};
    bool is_found;

    if (n_flows < MIN_FLOWS_FOR_INDEX)
        return false;
    is_found = try_up_to(&search, MIN(most, WORTH_AN_INDEX));
    if (!is_found && lacks_an_index(filter) && flow_indexes_request(&tables->indexes, &search.mask))
        search.limit = 0;
    if (!is_found && !try_up_to(&search, most)) {
        free(found->items);
        *found = (struct found_flows){0};
        return false;
    }
    if (found->count > 1)
        qsort(found->items, found->count, sizeof *found->items, by_position);
    return true;
}
