#include "pipeline/execute.h"

static void finish(struct pipeline *pipeline, struct packet *packet)
{
    if (packet->flags & PACKET_COPY_SENT)
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_NO_OUTPUT);
}

void execute_drop(struct pipeline *pipeline, struct packet *packet, enum drop reason)
{
    if (reason == DROP_TTL_EXPIRED && packet_in_is_wanted(pipeline, PACKET_IN_INVALID_TTL))
        packet_in_for_exception(pipeline, packet, PACKET_IN_INVALID_TTL);
    else
        pipeline_drop(pipeline, packet->mbuf, reason);
}

void execute_refuse(struct pipeline *pipeline, struct packet *packet, const struct routine *routine,
                    enum routine_step step)
{
    const enum action_type decrement = step == STEP_DEC_NW_TTL ? ACTION_DEC_NW_TTL : ACTION_DEC_MPLS_TTL;

    if (step & STEPS_THAT_PUSH) {
        execute_drop(pipeline, packet, DROP_NO_HEADROOM);
        return;
    }
    /* A controller that gets the packet must see the fields that the list sets before the decrement. */
    for (const struct action *action = routine->actions.items; action->type != decrement; action++) {
        if (action->type == ACTION_SET_FIELD)
            rewrite(packet, action);
    }
    execute_drop(pipeline, packet, DROP_TTL_EXPIRED);
}

void execute_to_the_end(struct pipeline *pipeline, struct packet *packet, const struct routine *routine)
{
    if (execute(pipeline, packet, routine, true))
        finish(pipeline, packet);
}

/* A packet counts as one drop, however many of its copies are under way. */
static void stop(struct pipeline *pipeline, struct packet *packet)
{
    if (work_was_stopped(packet))
        rte_pktmbuf_free(packet->mbuf);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_TOO_MUCH_WORK);
    packet->work = WORK_STOPPED;
}

/* False if that has dropped the packet. */
static bool take_back_work(struct pipeline *pipeline, struct packet *packet, const struct packet *copy)
{
    packet->work = copy->work;
    if (LIKELY(!work_was_stopped(packet)))
        return true;
    stop(pipeline, packet);
    return false;
}

static bool copy_packet(struct pipeline *pipeline, struct packet *packet, struct packet *copy)
{
    output_charge_copy(packet);
    *copy = *packet;
    copy->flags &= ~PACKET_COPY_SENT;
    copy->mbuf = output_copy_frame(pipeline, packet->mbuf);
    packet->flags |= PACKET_COPY_SENT;
    return copy->mbuf;
}

/* An output or a group, which takes over the packet. */
static void send_on(struct pipeline *pipeline, struct packet *packet, const struct action *action)
{
    if (action->type == ACTION_GROUP)
        execute_to_the_end(pipeline, packet,
                           &(struct routine){.steps.chosen = STEP_GROUP, .group = action->group});
    else if (port_number_is_physical(action->argument))
        output_to_port(pipeline, packet, action->argument);
    else
        output_to_reserved(pipeline, packet, action->argument, action->delivery);
}

bool execute_list(struct pipeline *pipeline, struct packet *packet, struct action_list actions, bool is_last)
{
    for (unsigned i = 0; i < actions.count; i++) {
        const struct action *action = &actions.items[i];
        struct packet copy;

        packet->work += WORK_PER_ACTION;
        if (UNLIKELY(work_is_spent(packet))) {
            stop(pipeline, packet);
            return false;
        }
        if (action->type != ACTION_OUTPUT && action->type != ACTION_GROUP) {
            enum drop drop = rewrite(packet, action);

            if (drop) {
                execute_drop(pipeline, packet, drop);
                return false;
            }
        } else if (is_last && i + 1 == actions.count) {
            send_on(pipeline, packet, action);
            return false;
        } else if (copy_packet(pipeline, packet, &copy)) {
            send_on(pipeline, &copy, action);
            if (!take_back_work(pipeline, packet, &copy))
                return false;
        }
    }
    return true;
}

void execute_all_buckets(struct pipeline *pipeline, struct packet *packet, const struct group_body *group)
{
    struct counter *counters = group_body_counters(group, pipeline->worker_id);
    struct packet copy;

    counter_add(&counters[0], 1, packet->length);
    for (unsigned i = 0; i < group->n_buckets; i++) {
        if (UNLIKELY(work_is_spent(packet))) {
            stop(pipeline, packet);
            return;
        }
        counter_add(&counters[1 + i], 1, packet->length);
        if (i + 1 == group->n_buckets) {
            execute_to_the_end(pipeline, packet, &group->buckets[i].set);
            return;
        }
        if (!copy_packet(pipeline, packet, &copy))
            continue;
        execute_to_the_end(pipeline, &copy, &group->buckets[i].set);
        if (!take_back_work(pipeline, packet, &copy))
            return;
    }
    finish(pipeline, packet);
}
