/* Runs actions: compiled routines inline, and any list through the interpreter, their plain twin.
 *
 * Functions that return bool return whether the packet is still the caller's. Where `is_last` says that
 * the caller has no more use for it, a closing output or group takes the packet itself and not a copy. */
#pragma once

#include "pipeline/buckets.h"
#include "pipeline/output.h"
#include "pipeline/steps.h"

bool execute_list(struct pipeline *pipeline, struct packet *packet, struct action_list actions, bool is_last);

/* These take over the packet. The first two are for one that an action or a step has refused. */
void execute_drop(struct pipeline *pipeline, struct packet *packet, enum drop reason);
void execute_refuse(struct pipeline *pipeline, struct packet *packet, const struct routine *routine,
                    enum routine_step step);
void execute_to_the_end(struct pipeline *pipeline, struct packet *packet, const struct routine *routine);
void execute_all_buckets(struct pipeline *pipeline, struct packet *packet, const struct group_body *group);

/* The bucket that the packet goes on with. If NULL, the group has taken over the packet. */
static ALWAYS_INLINE const struct bucket *
execute_enter_group(struct pipeline *pipeline, struct packet *packet, const struct group *group)
{
    const struct group_body *body = group_body(group);
    struct counter *counters = group_body_counters(body, pipeline->worker_id);
    const struct bucket *bucket;

    packet->flags |= PACKET_IN_BUCKET;
    if (UNLIKELY(body->type == GROUP_ALL)) {
        execute_all_buckets(pipeline, packet, body);
        return NULL;
    }
    bucket = body->type == GROUP_SELECT ? buckets_select(pipeline->ports, body, packet)
                                        : buckets_first_live(pipeline->ports, body, packet);
    counter_add(&counters[bucket ? bucket->counter : 0], 1, packet->length);
    if (UNLIKELY(!bucket))
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_LIVE_BUCKET);
    return bucket;
}

/* Whether execute() gives the routine to the interpreter. */
static inline bool execute_interprets(const struct routine *routine, bool is_last)
{
    return routine->steps.chosen & (is_last ? STEP_INTERPRET : STEP_INTERPRET | STEP_OUTPUT | STEP_GROUP);
}

static ALWAYS_INLINE bool execute(struct pipeline *pipeline, struct packet *packet,
                                  const struct routine *routine, bool is_last)
{
    if (UNLIKELY(!is_last && routine->steps.chosen & (STEP_OUTPUT | STEP_GROUP)))
        return execute_list(pipeline, packet, routine->actions, false);
    for (unsigned chosen; (chosen = routine->steps.chosen);) {
        const struct bucket *bucket;
        enum routine_step refused;

        if (UNLIKELY(chosen & STEP_INTERPRET))
            return execute_list(pipeline, packet, routine->actions, is_last);
        refused = steps_run(packet, &routine->steps);
        if (UNLIKELY(refused)) {
            execute_refuse(pipeline, packet, routine, refused);
            return false;
        }
        if (chosen & STEP_OUTPUT) {
            output_to_port(pipeline, packet, routine->steps.port);
            return false;
        }
        if (!(chosen & STEP_GROUP))
            break;
        bucket = execute_enter_group(pipeline, packet, routine->group);
        if (!bucket)
            return false;
        routine = &bucket->set;
    }
    return true;
}
