/* A change to the tables has three stages: the control thread's own records change, the pipeline is
 * shown the change, and what it replaced is released. While the journal is open the last two wait, so
 * that many changes can be shown at once, or taken back unseen. All zeros is a closed journal. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct journal_entry;

/* Any may be NULL. */
struct journal_ops {
    void (*publish)(const struct journal_entry *entry, unsigned snapshot); /* called for each */
    void (*finish)(const struct journal_entry *entry);
    void (*undo)(const struct journal_entry *entry); /* in place of both; later entries are undone first */
};

struct journal_entry {
    const struct journal_ops *ops;
    void *owner;
    void *object;
    void *before; /* what `ops` needs of the state before the change */
};

struct journal {
    bool is_open;
    bool changes_group_ids; /* groups have been added or removed */
    uint64_t opened_ns;
    struct journal_entry *entries;
    size_t count;
    size_t room;
};

/* A closed journal publishes and finishes the change at once. */
void journal_record(struct journal *journal, struct journal_entry entry);

void journal_publish(const struct journal *journal, unsigned snapshot);

/* Both close the journal. */
void journal_finish(struct journal *journal);
void journal_undo(struct journal *journal);
