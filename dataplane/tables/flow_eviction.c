#include "tables/flow_eviction.h"

#include <search.h>

#include "lib/memory.h"
#include "lib/task.h"

static int by_eviction_order(const void *a, const void *b)
{
    const struct flow *one = a;
    const struct flow *other = b;

    if (one->importance != other->importance)
        return one->importance - other->importance;
    return (one->position > other->position) - (one->position < other->position);
}

static void insert(struct flow_table *table, struct flow *flow)
{
    if (!flow_rule_is_table_miss(flow_rule(flow)) &&
        !tsearch(flow, &table->eviction_order, by_eviction_order))
        memory_run_out();
}

void flow_eviction_add(struct flow_table *table, struct flow *flow)
{
    if (table->eviction_order)
        insert(table, flow);
}

void flow_eviction_remove(struct flow_table *table, struct flow *flow)
{
    if (table->eviction_order)
        tdelete(flow, &table->eviction_order, by_eviction_order);
}

/* Leads a search down the tree's left edge, and leaves the last flow that it met in the key. */
static int keep_left(const void *key, const void *flow)
{
    *(const void **)key = flow;
    return -1;
}

struct flow *flow_eviction_choose(struct flow_table *table, uint16_t importance)
{
    void *first = NULL;

    if (!table->config.evicts)
        return NULL;
    for (struct flow *flow = table->eviction_order ? NULL : TAILQ_FIRST(&table->flows); flow;
         flow = TAILQ_NEXT(flow, siblings)) {
        insert(table, flow);
        task_yield();
    }
    tfind(&first, &table->eviction_order, keep_left);
    return first && ((struct flow *)first)->importance <= importance ? first : NULL;
}
