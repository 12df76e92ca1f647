/* Runs lists of actions. */
#pragma once

#include "pipeline/buckets.h"
#include "pipeline/output.h"
#include "pipeline/rewrite.h"
#include "pipeline/tags.h"

/* Takes over the packet. */
void execute_to_the_end(struct pipeline *pipeline, struct packet *packet, struct action_list actions);

/* Leaves the packet as it is. */
void execute_on_copy(struct pipeline *pipeline, struct packet *packet, struct action_list actions);

/* Takes over the packet and runs every bucket on it. */
void execute_all_buckets(struct pipeline *pipeline, struct packet *packet, const struct group_body *group);

/* The bucket that the packet goes on with. If NULL, the group has taken over the packet. */
static ALWAYS_INLINE const struct bucket *
execute_enter_group(struct pipeline *pipeline, struct packet *packet, const struct group *group)
{
    const struct group_body *body = OBSERVE(&group->body);
    struct counter *counters = group_body_counters(body, pipeline->lane);
    const struct bucket *bucket;

    counter_add(counters, 1, packet->length);
    packet->flags |= PACKET_PAST_RULE;
    if (UNLIKELY(body->type == GROUP_ALL)) {
        execute_all_buckets(pipeline, packet, body);
        return NULL;
    }
    bucket = body->type == GROUP_SELECT ? buckets_select(pipeline->ports, body, packet)
                                        : buckets_first_live(pipeline->ports, body);
    if (UNLIKELY(!bucket))
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_LIVE_BUCKET);
    else
        counter_add(&counters[1 + (bucket - body->buckets)], 1, packet->length);
    return bucket;
}

/* True if the packet is still the caller's. Where `is_last` says that the caller has no more use for
 * it, a closing output or group takes the packet itself and not a copy. */
static ALWAYS_INLINE bool execute(struct pipeline *pipeline, struct packet *packet,
                                  struct action_list actions, bool is_last)
{
    struct action *next = actions.items;
    unsigned left = actions.count;

    while (left-- > 0) {
        struct action *action = next++;
        enum drop drop = DROP_NONE;
        const struct bucket *bucket;

        if (action->step >= STEP_OUTPUT_PORT && UNLIKELY(left > 0 || !is_last)) {
            execute_on_copy(pipeline, packet, (struct action_list){action, 1});
            continue;
        }
        switch (action->step) {
        case STEP_OUTPUT_PORT:
            output_to_port(pipeline, packet, action->argument);
            return false;
        case STEP_OUTPUT_RESERVED:
            output_to_reserved(pipeline, packet, action->argument);
            return false;
        case STEP_GROUP:
            bucket = execute_enter_group(pipeline, packet, action->group);
            if (!bucket)
                return false;
            next = bucket->set.items;
            left = bucket->set.count;
            break;
        case STEP_SET_ETH_DST:
            rewrite_mac(packet, packet->key.eth_dst, 0, action->value);
            break;
        case STEP_SET_ETH_SRC:
            rewrite_mac(packet, packet->key.eth_src, ETH_ALEN, action->value);
            break;
        case STEP_POP_VLAN:
            tags_pop_vlan(packet);
            break;
        case STEP_DEC_NW_TTL:
            drop = rewrite_decrement_ttl(packet);
            break;
        default:
            drop = rewrite(packet, action);
        }
        if (UNLIKELY(drop)) {
            pipeline_drop(pipeline, packet->mbuf, drop);
            return false;
        }
    }
    return true;
}
