#include "tables/transaction.h"

#include "base/rcu.h"
#include "tables/flow.h"

static void for_each_classifier(struct tables *tables, void (*step)(struct classifier *classifier))
{
    for (unsigned i = 0; i < N_TABLES; i++) {
        step(&tables->flow_tables[i].classifier);
        clauses_for_each_classifier(&tables->flow_tables[i].clauses, step);
    }
}

void transaction_begin(struct tables *tables)
{
    struct flow_cursor *cursor;

    tables->journal = (struct journal){.is_open = true, .opened_ns = clock_now_ns()};
    STORE_HOOK_CALL(tables->store_hooks, begin);
    LIST_FOREACH (cursor, &tables->cursors, siblings)
        cursor->next_before_transaction = cursor->next;
}

void transaction_commit(struct tables *tables)
{
    for_each_classifier(tables, classifier_prepare_staged);
    journal_publish(&tables->journal, !rcu_snapshot);
    /* Before the switch, since a worker's cached paths go by the version and the snapshot together. */
    version_advance(&tables->version);
    rcu_switch_snapshot();
    journal_publish(&tables->journal, !rcu_snapshot);
    for_each_classifier(tables, classifier_finish_staged);
    version_advance(&tables->version);
    STORE_HOOK_CALL(tables->store_hooks, commit);
    journal_finish(&tables->journal);
    flow_settle_learn_scopes(tables);
    OFFLOAD_HOOK_CALL(tables->offload_hooks, settle);
}

void transaction_abort(struct tables *tables)
{
    struct flow_cursor *cursor;

    journal_undo(&tables->journal);
    STORE_HOOK_CALL(tables->store_hooks, abort);
    for_each_classifier(tables, classifier_forget_staged);
    LIST_FOREACH (cursor, &tables->cursors, siblings)
        cursor->next = cursor->next_before_transaction;
    flow_settle_learn_scopes(tables);
    OFFLOAD_HOOK_CALL(tables->offload_hooks, settle);
}
