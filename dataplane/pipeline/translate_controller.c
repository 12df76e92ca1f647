#include "pipeline/translate_controller.h"

#include "pipeline/translate_set.h"
#include "pipeline/work.h"

_Static_assert(sizeof(struct packet_in) + 3 * sizeof(struct action[MAX_ACTIONS]) +
                       sizeof(struct stack_entry[STACK_MAX_ENTRIES]) <
                   sizeof(struct op[TRANSLATION_MAX_OPS - 4]),
               "any packet-in fits among the operations");

/* Room for it and its extras, with the packet's context filled in. NULL if the packet has gone. */
static struct packet_in *start(struct translation *translation, const struct packet_in *description)
{
    struct packet_in *packet_in =
        translation_reserve_parts(translation, sizeof *packet_in + packet_in_extras_size(description));

    if (!packet_in)
        return NULL;
    *packet_in = *description;
    field_copy_context(&packet_in->context, &translation->model.key);
    packet_in->context.actset_output = 0;
    packet_in_place_extras(packet_in, packet_in->frame);
    return packet_in;
}

static void emit(struct translation *translation, const struct packet_in *packet_in)
{
    if (packet_in)
        translation_emit(translation,
                         &(struct op){OP_PACKET_IN,
                                      .n_parts = howmany(sizeof *packet_in + packet_in_extras_size(packet_in),
                                                         sizeof(struct op))});
}

/* Whether a lookup in the present table, with the packet's context, would be all that is left to do. */
static bool is_at_start_of_table(struct translation *translation, unsigned n_written)
{
    const struct packet_luggage *luggage = &translation->luggage;

    return translation_scope(translation)->kind <= SCOPE_TABLES &&
           !translation_call(translation)->is_resubmitted && !luggage->stack_top &&
           (unsigned)(luggage->n_written - luggage->first_written) == n_written;
}

void translate_controller_output(struct translation *translation, struct delivery delivery)
{
    const struct packet_origin *origin = &translation_call(translation)->origin;
    const struct program *program = rule_payload(origin->rule);
    struct packet_in description = packet_in_describe_output(origin, delivery);

    description.can_resume = program && program_only_asks_controller(program) &&
                             program->instructions.write.count == !!(origin->flags & PACKET_IN_SET) &&
                             is_at_start_of_table(translation, program->instructions.write.count);
    emit(translation, start(translation, &description));
}

void translate_exception(struct translation *translation, enum packet_in_reason reason,
                         uint16_t controller_id, enum drop drop)
{
    struct packet_in description;

    /* Only the wishes of controllers without an ID are known here. */
    if (!controller_id && !packet_in_is_wanted(translation->pipeline, reason)) {
        translation_drop(translation, drop);
        return;
    }
    description =
        packet_in_describe_exception(translation->pipeline, &translation_call(translation)->origin, reason);
    description.controller_id = controller_id;
    description.can_resume = reason == PACKET_IN_UNMATCHED && is_at_start_of_table(translation, 0);
    emit(translation, start(translation, &description));
}

/* Only counts them if the list has no items. */
static void append(struct action_list *list, const struct action *actions, size_t count)
{
    if (list->items && count > 0)
        memcpy(list->items + list->count, actions, count * sizeof *actions);
    list->count += count;
}

static void append_later_instructions(struct action_list *list, const struct instructions *instructions)
{
    struct action metadata[2] = {{ACTION_SET_BITS, FIELD_METADATA, .n_parts = 1}, {ACTION_PART}};
    struct action resubmit = {ACTION_RESUBMIT, .argument = PORT_IN_PORT};

    store_be128(metadata[0].value, be64toh(instructions->metadata & instructions->metadata_mask));
    store_be128(metadata[1].value, be64toh(instructions->metadata_mask));
    resubmit.table = instructions->next_table;
    append(list, metadata, instructions->effects & EFFECT_METADATA ? 2 : 0);
    append(list, &resubmit, instructions->effects & EFFECT_GOTO ? 1 : 0);
}

/* What the calls in the innermost scope have yet to do, apart from changing the action set. */
static struct action_list list_rest(struct translation *translation, struct action *room)
{
    const struct call *top = translation_call(translation);
    struct action_list list = {room, 0};

    for (const struct call *call = top; call->kind == CALL_ACTIONS; call--) {
        const unsigned effects = call->program ? call->program->instructions.effects : 0;
        struct action unroll = {ACTION_UNROLL};

        unroll.origin.cookie = call->origin.cookie;
        unroll.origin.table = call->origin.table;
        append(&list, &unroll,
               call != top && (call->next < call->end || effects & (EFFECT_METADATA | EFFECT_GOTO)));
        append(&list, call->next, call->end - call->next);
        if (call->program)
            append_later_instructions(&list, &call->program->instructions);
    }
    return list;
}

/* Sets the counts, and the action set. False if that has failed the packet. */
static bool size_up(struct translation *translation, struct continuation *continuation)
{
    for (const struct call *call = translation_call(translation); call->kind == CALL_ACTIONS; call--) {
        if (call->program)
            translate_set_apply(translation, &call->program->instructions);
    }
    if (translation_scope(translation)->runs_set && !translate_set_flatten(translation, &continuation->set))
        return false;
    continuation->actions = list_rest(translation, NULL);
    for (unsigned node = translation->luggage.stack_top; node; node = translation->stack[node].below)
        continuation->n_stacked++;
    translation->run.original->work += continuation->actions.count + continuation->n_stacked;
    if (continuation->actions.count <= MAX_ACTIONS && continuation->set.count <= MAX_ACTIONS)
        return true;
    translation_fail(translation, DROP_TOO_MUCH_WORK);
    return false;
}

static void fill_in(struct translation *translation, struct continuation *continuation,
                    struct action_list set)
{
    unsigned at = continuation->n_stacked;

    list_rest(translation, continuation->actions.items);
    append(&(struct action_list){continuation->set.items}, set.items, set.count);
    for (unsigned node = translation->luggage.stack_top; node; node = translation->stack[node].below)
        continuation->stack[--at] = translation->stack[node].entry;
}

void translate_controller(struct translation *translation, const struct action *action)
{
    const struct packet_origin *origin = &translation_call(translation)->origin;
    struct packet_in description = packet_in_describe_output(origin, action->controller.delivery);
    struct packet_in *packet_in;

    description.is_reason_given = action->controller.reason != PACKET_IN_APPLY_ACTION;
    if (description.is_reason_given || action->controller.pauses ||
        description.reason != PACKET_IN_TABLE_MISS)
        description.reason = action->controller.reason;
    description.meter_id = action->argument;
    description.userdata_size = action_data_size(action);
    description.is_paused = action->controller.pauses;
    if (description.is_paused && !size_up(translation, &description.continuation))
        return;
    packet_in = start(translation, &description);
    if (!packet_in)
        return;
    for (size_t i = 0; i < packet_in->userdata_size; i++)
        packet_in->userdata[i] = action_data_byte(action, i);
    if (description.is_paused)
        fill_in(translation, &packet_in->continuation, description.continuation.set);
    emit(translation, packet_in);
    if (description.is_paused)
        translation_cut_scope(translation);
}
