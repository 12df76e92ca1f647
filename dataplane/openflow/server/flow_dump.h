/* A multipart reply about many flows, made in steps while the tables go on changing. */
#pragma once

#include "openflow/server/multipart.h"
#include "tables/flow.h"

/* The first member of its owner's allocation, which is freed with it. */
struct flow_dump {
    struct channel_job job;
    struct tables *tables;
    struct flow_filter filter;
    struct flow_cursor cursor;
    bool is_open; /* the cursor, from the first step on: only that is sure to run in a task */
    struct multipart_reply reply;
    void (*add)(struct flow_dump *dump, const struct flow *flow);
    void (*finish)(struct flow_dump *dump); /* calls multipart_finish(); NULL if that is all to do */
    bool sends_each_step;                   /* so that later news cannot overtake what it has seen */
};

/* The owner has started the reply and set the functions. */
void flow_dump_start(struct flow_dump *dump, struct tables *tables, const struct flow_filter *filter);
