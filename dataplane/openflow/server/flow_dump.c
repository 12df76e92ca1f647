#include "openflow/server/flow_dump.h"

#include <stdlib.h>

#define FLOWS_PER_STEP 2048

static bool step(struct channel_job *job)
{
    struct flow_dump *dump = (struct flow_dump *)job;

    if (!dump->is_open) {
        tables_collect_counts(dump->tables);
        flow_cursor_open(&dump->cursor, dump->tables, &dump->filter);
    }
    dump->is_open = true;
    for (unsigned i = 0; i < FLOWS_PER_STEP && !channel_job_must_wait(dump->reply.channel); i++) {
        const struct flow *flow = flow_cursor_next(&dump->cursor, dump->tables);

        if (!flow) {
            if (dump->finish)
                dump->finish(dump);
            else
                multipart_finish(&dump->reply);
            return true;
        }
        dump->add(dump, flow);
    }
    if (dump->sends_each_step)
        multipart_flush(&dump->reply);
    return false;
}

static void destroy(struct channel_job *job)
{
    struct flow_dump *dump = (struct flow_dump *)job;

    if (dump->is_open)
        flow_cursor_close(&dump->cursor);
    multipart_abandon(&dump->reply);
    free(dump);
}

void flow_dump_start(struct flow_dump *dump, struct tables *tables, const struct flow_filter *filter)
{
    dump->job = (struct channel_job){step, destroy};
    dump->tables = tables;
    dump->filter = *filter;
    channel_start_job(dump->reply.channel, &dump->job);
}
