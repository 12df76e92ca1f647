/* Finding flows: by their match, by a filter, and with a cursor. */
#pragma once

#include "tables/flow_search.h"

/* NULL if there is none with just this match and priority. */
struct flow *flow_find(const struct flow_table *table, const struct match *match, uint16_t priority);

bool flow_any_selected(struct tables *tables, const struct flow_filter *filter);
size_t flow_count_selected(struct tables *tables, const struct flow_filter *filter);

/* Lists the selected flows, by table and then oldest first, while the tables may be changing. A flow that
 * stays selected is listed once. It goes by what an index has found, or else walks the tables' lists. */
struct flow_cursor {
    LIST_ENTRY(flow_cursor) siblings;
    struct flow_filter filter;
    bool has_searched;
    struct found_flows found;
    size_t next_found;
    unsigned table;
    struct flow *next;
    struct flow *next_before_transaction;
};

void flow_cursor_open(struct flow_cursor *cursor, struct tables *tables, const struct flow_filter *filter);
struct flow *flow_cursor_next(struct flow_cursor *cursor, const struct tables *tables);
void flow_cursor_close(struct flow_cursor *cursor);

/* Call after the flow has joined its table's list, and before it leaves. */
void flow_cursors_meet(struct tables *tables, struct flow *flow);
void flow_cursors_pass(struct tables *tables, const struct flow *flow);
