#include "tables/flow_selection.h"

#include <stdlib.h>

#include "lib/task.h"

struct flow *flow_find(const struct flow_table *table, const struct match *match, uint16_t priority)
{
    struct classifier_entry *entry = classifier_find(&table->classifier, match, priority);

    if (!entry)
        entry = clauses_find(&table->clauses, match, priority);
    return entry ? CONTAINER_OF(entry, struct flow, entry) : NULL;
}

static void enter_table(struct flow_cursor *cursor, const struct tables *tables, unsigned number)
{
    const struct flow_table *table = &tables->flow_tables[number];
    const struct flow_filter *filter = &cursor->filter;

    cursor->table = number;
    cursor->next = filter->strict && table->n_flows > 0 ? flow_find(table, &filter->match, filter->priority)
                                                        : TAILQ_FIRST(&table->flows);
}

void flow_cursor_open(struct flow_cursor *cursor, struct tables *tables, const struct flow_filter *filter)
{
    *cursor = (struct flow_cursor){.filter = *filter};
    cursor->has_searched = !filter->strict && flow_search(tables, filter, &cursor->found);
    if (!cursor->has_searched)
        enter_table(cursor, tables, flow_filter_first_table(filter));
    LIST_INSERT_HEAD(&tables->cursors, cursor, siblings);
}

static void advance(struct flow_cursor *cursor)
{
    cursor->next = cursor->filter.strict ? NULL : TAILQ_NEXT(cursor->next, siblings);
}

static struct flow *next_candidate(struct flow_cursor *cursor, const struct tables *tables)
{
    struct flow *flow = NULL;

    if (cursor->has_searched) {
        while (!flow && cursor->next_found < cursor->found.count)
            flow = cursor->found.items[cursor->next_found++].flow;
        return flow;
    }
    while (!cursor->next && cursor->table < flow_filter_last_table(&cursor->filter))
        enter_table(cursor, tables, cursor->table + 1);
    flow = cursor->next;
    if (flow)
        advance(cursor);
    return flow;
}

struct flow *flow_cursor_next(struct flow_cursor *cursor, const struct tables *tables)
{
    struct flow *flow;

    while ((flow = next_candidate(cursor, tables)) && !flow_filter_selects(&cursor->filter, flow))
        task_yield();
    return flow;
}

void flow_cursor_close(struct flow_cursor *cursor)
{
    LIST_REMOVE(cursor, siblings);
    free(cursor->found.items);
}

static void set_found(struct flow_cursor *cursor, uint64_t position, struct flow *flow)
{
    struct found_flow *found = cursor->found.count == 0
                                   ? NULL
                                   : bsearch(&(struct found_flow){position}, cursor->found.items,
                                             cursor->found.count, sizeof *found, found_flow_compare);

    if (found)
        found->flow = flow;
}

void flow_cursors_meet(struct tables *tables, struct flow *flow)
{
    struct flow_cursor *cursor;

    LIST_FOREACH (cursor, &tables->cursors, siblings)
        set_found(cursor, flow->position, flow);
}

void flow_cursors_pass(struct tables *tables, const struct flow *flow)
{
    struct flow_cursor *cursor;

    LIST_FOREACH (cursor, &tables->cursors, siblings) {
        if (cursor->next == flow)
            advance(cursor);
        set_found(cursor, flow->position, NULL);
    }
}

static size_t count_up_to(struct tables *tables, const struct flow_filter *filter, size_t most)
{
    struct flow_cursor cursor;
    size_t count = 0;

    flow_cursor_open(&cursor, tables, filter);
    for (; count < most && flow_cursor_next(&cursor, tables); count++)
        task_yield();
    flow_cursor_close(&cursor);
    return count;
}

bool flow_any_selected(struct tables *tables, const struct flow_filter *filter)
{
    return count_up_to(tables, filter, 1) > 0;
}

size_t flow_count_selected(struct tables *tables, const struct flow_filter *filter)
{
    return count_up_to(tables, filter, SIZE_MAX);
}
