/* How much of the state file the tables' present contents take, and how much room deleting them needs. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum state_item {
    STATE_FLOWS,
    STATE_GROUPS,
    STATE_METERS,
    STATE_ITEMS,
};

struct state_usage {
    struct state_item_usage {
        int64_t count;
        int64_t size;      /* an estimate, which takes a changed record to be as long as the one before */
        int64_t gone_size; /* of the records that would delete them */
    } items[STATE_ITEMS];
    size_t configuration_size;
};

void state_usage_add(struct state_usage *usage, enum state_item item, size_t size, size_t gone_size);
void state_usage_remove(struct state_usage *usage, enum state_item item, size_t size, size_t gone_size);
size_t state_usage_mean_size(const struct state_usage *usage, enum state_item item);

/* Corrects the sizes by how far an earlier estimate was from the truth. */
void state_usage_correct(struct state_usage *usage, const struct state_usage *estimate,
                         const size_t true_sizes[STATE_ITEMS]);

/* About what a new file would take. */
size_t state_usage_file_size(const struct state_usage *usage);

/* The room to keep: enough to delete everything, each in a block of its own, or to delete half and write a
 * new file of the rest. */
size_t state_usage_reserve(const struct state_usage *usage);
