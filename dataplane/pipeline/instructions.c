#include "pipeline/instructions.h"

void instructions_run_set(struct pipeline *pipeline, struct packet *packet)
{
    size_t column = packet - pipeline->packets;
    struct action merged[ACTION_SLOTS];
    struct routine routine;
    struct action_set set;

    packet->flags |= PACKET_IN_SET;
    if (packet->n_written == 1) {
        execute_to_the_end(pipeline, packet, &pipeline->written[0][column]->set);
        return;
    }
    set.filled = 0;
    for (unsigned i = 0; i < packet->n_written; i++)
        action_set_write(&set, pipeline->written[i][column]->set.actions);
    routine = routine_compile(action_set_flatten(&set, merged));
    execute_to_the_end(pipeline, packet, &routine);
}

void instructions_forward_normally(struct pipeline *pipeline, struct packet *packet)
{
    parse_frame(packet, PARSE_LINK);
    output_to_reserved(pipeline, packet, PORT_NORMAL, (struct delivery){0});
}

void instructions_miss(struct pipeline *pipeline, struct packet *packet)
{
    count_add(&pipeline->counters->by_table[pipeline->table].misses, 1);
    if (pipeline->table == 0 && OBSERVE(&pipeline->fabric->mode) != FORWARD_BY_TABLES)
        instructions_forward_normally(pipeline, packet);
    else if (UNLIKELY(packet_in_is_wanted(pipeline, PACKET_IN_UNMATCHED)))
        packet_in_for_exception(pipeline, packet, PACKET_IN_UNMATCHED);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_TABLE_MISS);
}
