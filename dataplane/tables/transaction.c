#include "tables/transaction.h"

#include "classifier/rcu.h"
#include "tables/flow.h"

static void for_each_classifier(struct tables *tables, void (*step)(struct classifier *classifier))
{
    for (unsigned i = 0; i < N_TABLES; i++)
        step(&tables->flow_tables[i].classifier);
}

void transaction_begin(struct tables *tables)
{
    struct flow_cursor *cursor;

    tables->journal = (struct journal){.is_open = true, .opened_ns = clock_now_ns()};
    KEEPER_TELL(tables->keeper, begin);
    LIST_FOREACH (cursor, &tables->cursors, siblings)
        cursor->next_before_transaction = cursor->next;
}

void transaction_commit(struct tables *tables)
{
    for_each_classifier(tables, classifier_prepare_staged);
    rcu_pause_readers();
    for_each_classifier(tables, classifier_publish_staged);
    journal_publish(&tables->journal);
    version_advance(&tables->version);
    rcu_resume_readers();
    journal_finish(&tables->journal);
    MIRROR_TELL(tables->mirror, settle);
}

void transaction_abort(struct tables *tables)
{
    struct flow_cursor *cursor;

    journal_undo(&tables->journal);
    KEEPER_TELL(tables->keeper, abort);
    for_each_classifier(tables, classifier_forget_staged);
    LIST_FOREACH (cursor, &tables->cursors, siblings)
        cursor->next = cursor->next_before_transaction;
    MIRROR_TELL(tables->mirror, settle);
}
