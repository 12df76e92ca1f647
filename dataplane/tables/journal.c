#include "tables/journal.h"

#include <stdlib.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "lib/task.h"

static void call(void (*stage)(const struct journal_entry *entry), const struct journal_entry *entry)
{
    if (stage)
        stage(entry);
}

static void publish(const struct journal_entry *entry, unsigned snapshot)
{
    if (entry->ops->publish)
        entry->ops->publish(entry, snapshot);
}

void journal_record(struct journal *journal, struct journal_entry entry)
{
    if (!journal->is_open) {
        for (unsigned snapshot = 0; snapshot < RCU_SNAPSHOTS; snapshot++)
            publish(&entry, snapshot);
        call(entry.ops->finish, &entry);
        return;
    }
    if (journal->count == journal->room) {
        journal->room = MAX(64, 2 * journal->room);
        journal->entries = memory_resize(journal->entries, journal->room * sizeof entry);
    }
    journal->entries[journal->count++] = entry;
}

void journal_publish(const struct journal *journal, unsigned snapshot)
{
    for (size_t i = 0; i < journal->count; i++) {
        publish(&journal->entries[i], snapshot);
        task_yield();
    }
}

void journal_finish(struct journal *journal)
{
    for (size_t i = 0; i < journal->count; i++) {
        call(journal->entries[i].ops->finish, &journal->entries[i]);
        task_yield();
    }
    free(journal->entries);
    *journal = (struct journal){0};
}

void journal_undo(struct journal *journal)
{
    for (size_t i = journal->count; i-- > 0;) {
        call(journal->entries[i].ops->undo, &journal->entries[i]);
        task_yield();
    }
    free(journal->entries);
    *journal = (struct journal){0};
}
