/* What a table does with a packet once it has been looked up. */
#pragma once

#include "pipeline/execute.h"
#include "pipeline/metering.h"

/* These take over the packet. */
void instructions_run_set(struct pipeline *pipeline, struct packet *packet);
void instructions_miss(struct pipeline *pipeline, struct packet *packet);
void instructions_forward_normally(struct pipeline *pipeline, struct packet *packet);

static ALWAYS_INLINE void instructions_take_shortcut(struct pipeline *pipeline, struct packet *packet,
                                                     const struct path_shortcut *shortcut)
{
    if (shortcut->bucket_counter)
        counter_add(shortcut->bucket_counter, 1, packet->length);
    if (UNLIKELY(steps_run(packet, &shortcut->steps)))
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_HEADROOM);
    else
        output_to_port(pipeline, packet, shortcut->steps.port);
}

/* True if the packet goes on to its `next_table`. */
static ALWAYS_INLINE bool instructions_run(struct pipeline *pipeline, struct packet *packet,
                                           const struct program *program)
{
    const struct instructions *instructions = &program->instructions;
    unsigned effects = instructions->effects;

    if (UNLIKELY(effects & EFFECT_METER)) {
        if (!metering_apply(pipeline, packet, instructions->meter))
            return false;
        effects &= ~EFFECT_METER;
    }
    if (!execute(pipeline, packet, &program->apply, (effects | packet->n_written) == 0))
        return false;
    if (effects & EFFECT_CLEAR)
        packet->n_written = 0;
    if (effects & EFFECT_WRITE)
        pipeline->written[packet->n_written++][packet - pipeline->packets] = program;
    if (effects & EFFECT_METADATA)
        packet->key.metadata ^= (packet->key.metadata ^ instructions->metadata) & instructions->metadata_mask;
    if (effects & EFFECT_GOTO) {
        packet->next_table = instructions->next_table;
        return true;
    }
    instructions_run_set(pipeline, packet);
    return false;
}
