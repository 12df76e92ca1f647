/* Finding flows: by their match, by a filter, and with a cursor. */
#include "tables/flow.h"

bool flow_filter_selects(const struct flow_filter *filter, const struct flow *flow)
{
    struct match match;

    if ((flow_rule(flow)->cookie ^ filter->cookie) & filter->cookie_mask)
        return false;
    if (filter->out_port != PORT_ANY && !program_outputs_to(flow_program(flow), filter->out_port))
        return false;
    if (filter->out_group != GROUP_ID_ANY && !program_uses_group(flow_program(flow), filter->out_group))
        return false;
    if (filter->meter && !program_uses_meter(flow_program(flow), filter->meter))
        return false;
    rule_get_match(flow_rule(flow), &match);
    return match_contains(&filter->match, &match);
}

struct flow *flow_find(const struct flow_table *table, const struct match *match, uint16_t priority)
{
    struct classifier_entry *entry = classifier_find(&table->classifier, match, priority);

    return entry ? CONTAINER_OF(entry, struct flow, entry) : NULL;
}

static void enter_table(struct flow_cursor *cursor, const struct tables *tables, unsigned number)
{
    const struct flow_table *table = &tables->flow_tables[number];
    const struct flow_filter *filter = &cursor->filter;

    cursor->table = number;
    cursor->next =
        filter->strict ? flow_find(table, &filter->match, filter->priority) : TAILQ_FIRST(&table->flows);
}

void flow_cursor_open(struct flow_cursor *cursor, struct tables *tables, const struct flow_filter *filter)
{
    cursor->filter = *filter;
    enter_table(cursor, tables, filter->table == TABLE_ALL ? 0 : filter->table);
    LIST_INSERT_HEAD(&tables->cursors, cursor, siblings);
}

static void advance(struct flow_cursor *cursor)
{
    cursor->next = cursor->filter.strict ? NULL : TAILQ_NEXT(cursor->next, siblings);
}

struct flow *flow_cursor_next(struct flow_cursor *cursor, const struct tables *tables)
{
    for (;;) {
        struct flow *flow = cursor->next;

        if (flow) {
            advance(cursor);
            if (flow_filter_selects(&cursor->filter, flow))
                return flow;
        } else if (cursor->filter.table == TABLE_ALL && cursor->table + 1 < N_TABLES) {
            enter_table(cursor, tables, cursor->table + 1);
        } else {
            return NULL;
        }
    }
}

void flow_cursor_close(struct flow_cursor *cursor)
{
    LIST_REMOVE(cursor, siblings);
}

void flow_cursors_pass(struct tables *tables, const struct flow *flow)
{
    struct flow_cursor *cursor;

    LIST_FOREACH (cursor, &tables->cursors, siblings) {
        if (cursor->next == flow)
            advance(cursor);
    }
}

bool flow_any_selected(struct tables *tables, const struct flow_filter *filter)
{
    struct flow_cursor cursor = {.filter = *filter};

    enter_table(&cursor, tables, filter->table == TABLE_ALL ? 0 : filter->table);
    return flow_cursor_next(&cursor, tables);
}

size_t flow_count_selected(struct tables *tables, const struct flow_filter *filter)
{
    struct flow_cursor cursor = {.filter = *filter};
    size_t count = 0;

    enter_table(&cursor, tables, filter->table == TABLE_ALL ? 0 : filter->table);
    while (flow_cursor_next(&cursor, tables))
        count++;
    return count;
}
