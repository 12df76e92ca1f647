#include "pipeline/execute.h"

void execute_to_the_end(struct pipeline *pipeline, struct packet *packet, struct action_list actions)
{
    if (!execute(pipeline, packet, actions, true))
        return;
    if (packet->flags & PACKET_COPY_SENT)
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_OUTPUT);
}

void execute_on_copy(struct pipeline *pipeline, struct packet *packet, struct action_list actions)
{
    struct packet copy = *packet;

    packet->flags |= PACKET_COPY_SENT;
    copy.flags &= ~PACKET_COPY_SENT;
    copy.mbuf = output_copy_frame(pipeline, packet->mbuf);
    if (copy.mbuf)
        execute_to_the_end(pipeline, &copy, actions);
}

void execute_all_buckets(struct pipeline *pipeline, struct packet *packet, const struct group_body *group)
{
    struct counter *counters = group_body_counters(group, pipeline->lane) + 1;
    struct action_list last = {0};

    for (unsigned i = 0; i < group->n_buckets; i++) {
        counter_add(&counters[i], 1, packet->length);
        if (i + 1 < group->n_buckets)
            execute_on_copy(pipeline, packet, group->buckets[i].set);
        else
            last = group->buckets[i].set;
    }
    execute_to_the_end(pipeline, packet, last);
}
