/* When a table gets a tree. A tree takes the place of all its subtables but those that hold a large share of
 * the rules. Later rules go into new subtables, and so are in force at once, until the next tree takes them
 * in. All zeros is a table without one. */
#pragma once

#include "classifier/layout.h"

struct compilation {
    struct tree_job *job;
    unsigned intervals; /* counts up during a job, and down in the rest that follows */
    size_t tree_size;   /* the rules that the tree began with */
    bool is_futile;     /* the last tree was no better than the subtables */
};

enum compilation_state {
    COMPILATION_SETTLED,
    COMPILATION_BUSY,
    COMPILATION_WANTS_PLAN, /* without the tree, whose rules now suit a plainer subtable */
};

/* Call at intervals. It may change the layout. `is_at_rest` says that the rules have stopped changing. */
enum compilation_state compilation_advance(struct compilation *compilation, struct layout *layout,
                                           bool is_at_rest);

void compilation_note_removal(struct compilation *compilation, uint32_t rule);
void compilation_cancel(struct compilation *compilation);
