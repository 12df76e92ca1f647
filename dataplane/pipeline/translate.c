#include "pipeline/translate.h"

#include <knit/openflow.h>

#include "pipeline/link_choice.h"
#include "pipeline/translate_calls.h"
#include "pipeline/translate_controller.h"
#include "pipeline/translate_fields.h"
#include "pipeline/translate_learn.h"
#include "pipeline/translate_set.h"
#include "pipeline/work.h"

/* A packet-out's own output to TABLE starts afresh with a copy. Any other is a resubmit. */
static void output_to_table(struct translation *translation)
{
    const struct call *call = translation_call(translation);

    if (call->origin.table != TABLE_ALL || translation->n_scopes > 1 || call->is_resubmitted) {
        translate_resubmit(translation, PORT_IN_PORT, 0);
        return;
    }
    if (!translation_flush(translation) || !translation_open_scope(translation, SCOPE_TABLES))
        return;
    translation->run.original->length = translation->run.packet->mbuf->pkt_len;
    translation->n_resubmits = translation->luggage.n_written;
    translation->luggage.stack_top = 0;
    translate_set_clear(translation);
    translate_enter_tables(translation, 0);
}

static void output(struct translation *translation, uint16_t port, struct delivery delivery,
                   uint32_t max_size)
{
    const uint16_t in_port = be16toh(translation->model.key.in_port);

    if (port == PORT_CONTROLLER)
        translate_controller_output(translation, delivery);
    else if (port == PORT_IN_PORT && in_port == PORT_CONTROLLER)
        translate_controller_output(translation, (struct delivery){OUTPUT_WHOLE_FRAME});
    else if (port == PORT_TABLE)
        output_to_table(translation);
    else if (!port_number_is_physical(port) && (port < PORT_IN_PORT || port == PORT_ANY))
        translation_drop(translation, DROP_NO_SUCH_PORT);
    else if (port == in_port && port_number_is_physical(port))
        translation_drop(translation, DROP_INGRESS_PORT);
    else
        translation_emit(translation, &(struct op){OP_OUTPUT, .output = {port, in_port, max_size}});
}

static void output_to_field(struct translation *translation, const struct action *action)
{
    uint128_t port;

    if (!translate_read(translation, action->move.source, &port))
        return;
    if (fields[action->move.source.field].flags & FIELD_IS_PORT && port > OFPP_RESERVED_BASE)
        port -= OFPP_RESERVED_BASE;
    output(translation, port <= UINT16_MAX ? port : PORT_ANY, (struct delivery){action->argument}, 0);
}

static void decrement(struct translation *translation, const struct action *action)
{
    const unsigned n_calls = translation->n_calls;
    const size_t n_ids = action_data_size(action) / sizeof(uint16_t);

    if (!translate_decrement_expires(translation, action))
        return;
    for (size_t i = 0; i < MAX(n_ids, 1) && translation->n_calls == n_calls; i++)
        translate_exception(translation, PACKET_IN_INVALID_TTL, n_ids ? action_data_number(action, i) : 0,
                            DROP_TTL_EXPIRED);
    if (translation->n_calls == n_calls)
        translate_cut_list(translation);
}

static void choose_link(struct translation *translation, const struct action *action)
{
    uint32_t *work = &translation->run.original->work;
    uint64_t hash = 0;
    uint16_t link;

    if (action->type == ACTION_MULTIPATH || action->choice.algorithm != BUNDLE_ACTIVE_BACKUP) {
        if (!translation_refresh_key(translation))
            return;
        hash = link_choice_hash(action, &translation->model.key, &translation->sketch.read);
    }
    link = action->type == ACTION_MULTIPATH
               ? link_choice_multipath(action, hash, work)
               : link_choice_bundle(action, hash, translation->pipeline->ports, work);
    if (action->choice.destination.n_bits > 0)
        translate_write(translation, action->choice.destination, link);
    else if (link == PORT_ANY)
        translation_drop(translation, DROP_PORT_DOWN);
    else
        output(translation, link, (struct delivery){0}, 0);
}

static void move(struct translation *translation, const struct action *action)
{
    const struct field *source = &fields[action->move.source.field];
    const struct flow_key *key = &translation->model.key;
    uint128_t number;

    if (!translate_read(translation, action->move.source, &number))
        return;
    /* Nothing is copied from a header that the packet lacks. */
    if (source->layer >= LAYER_NETWORK &&
        (!field_is_in_key(source, key) ||
         (source->layer > LAYER_NETWORK && key->headers & KEY_IS_LATER_FRAGMENT)))
        return;
    translate_write(translation, action->move.destination, number);
}

static void start_clone(struct translation *translation, const struct action *action)
{
    if (translation_open_scope(translation, SCOPE_CLONE))
        translation_push(translation, action_parts(action));
}

static void output_as_told(struct translation *translation, const struct action *action)
{
    output(translation, action->argument, action->delivery, 0);
}

static void output_truncated(struct translation *translation, const struct action *action)
{
    output(translation, action->argument, (struct delivery){0}, action->max_size);
}

static void enter_group(struct translation *translation, const struct action *action)
{
    translate_group(translation, action->group);
}

static void apply_meter(struct translation *translation, const struct action *action)
{
    translate_meter(translation, action->meter);
}

static void set_bits(struct translation *translation, const struct action *action)
{
    translate_write_bits(translation, action->field, load_be128(action->value), load_be128(action[1].value));
}

static void resubmit(struct translation *translation, const struct action *action)
{
    translate_resubmit(translation, action->argument, action->table);
}

static void unroll(struct translation *translation, const struct action *action)
{
    translation_call(translation)->origin =
        (struct packet_origin){action->origin.cookie, .table = action->origin.table};
}

static void do_nothing(struct translation *translation, const struct action *action)
{
}

/* The other types are standard rewrites. */
static void (*const runners[ACTION_TYPES])(struct translation *translation, const struct action *action) = {
    [ACTION_OUTPUT] = output_as_told,
    [ACTION_DEC_MPLS_TTL] = decrement,
    [ACTION_GROUP] = enter_group,
    [ACTION_DEC_NW_TTL] = decrement,
    [ACTION_COPY_FIELD] = move,
    [ACTION_METER] = apply_meter,
    [ACTION_SET_BITS] = set_bits,
    [ACTION_RESUBMIT] = resubmit,
    [ACTION_STACK_PUSH] = translate_push,
    [ACTION_STACK_POP] = translate_pop,
    [ACTION_OUTPUT_FIELD] = output_to_field,
    [ACTION_OUTPUT_TRUNCATED] = output_truncated,
    [ACTION_CLONE] = start_clone,
    [ACTION_NOTE] = do_nothing,
    [ACTION_EXIT] = translate_exit,
    [ACTION_CONJUNCTION] = do_nothing,
    [ACTION_LEARN] = translate_learn,
    [ACTION_FIN_TIMEOUT] = translate_fin_timeout,
    [ACTION_MULTIPATH] = choose_link,
    [ACTION_BUNDLE] = choose_link,
    [ACTION_CHECK_PKT_LARGER] = translate_check_size,
    [ACTION_DEC_TTL_IDS] = decrement,
    [ACTION_CONTROLLER] = translate_controller,
    [ACTION_UNROLL] = unroll,
};

static void run_calls(struct translation *translation)
{
    struct packet *payer = translation->run.original;

    while (translation->n_calls > 0) {
        struct call *call = translation_call(translation);
        const struct action *action = call->next;

        if (call->kind != CALL_ACTIONS || action == call->end) {
            translate_advance(translation);
            continue;
        }
        translation_trace_at(translation, call->depth);
        payer->work += call->is_charged ? WORK_PER_ACTION : 0;
        if (UNLIKELY(work_is_spent(payer))) {
            translation_fail(translation, DROP_TOO_MUCH_WORK);
            return;
        }
        call->next = action_next(action);
        TRACE(translation, action, action);
        translation_trace_at(translation, call->depth + 1);
        (runners[action->type] ? runners[action->type] : translate_rewrite)(translation, action);
    }
}

const struct translation *translate_from_table(struct pipeline *pipeline, struct packet *packet,
                                               const struct flow_key *context, unsigned table,
                                               struct tracer *tracer)
{
    struct translation *translation = translation_start(pipeline, packet, context, tracer);

    translate_enter_tables(translation, table);
    run_calls(translation);
    return translation;
}

void translate_packet_out(struct pipeline *pipeline, struct packet *packet, const struct flow_key *context,
                          struct action_list actions)
{
    struct translation *translation = translation_start(pipeline, packet, context, NULL);

    translation_push(translation, actions);
    run_calls(translation);
}

void translate_continuation(struct pipeline *pipeline, struct packet *packet, const struct packet_in *paused)
{
    const struct continuation *continuation = &paused->continuation;
    struct translation *translation = translation_start(pipeline, packet, &paused->context, NULL);

    for (unsigned i = 0; i < continuation->n_stacked; i++) {
        if (!translate_stack_entry(translation, &continuation->stack[i]))
            return;
    }
    translate_set_write(translation, continuation->set);
    translation_push(translation, continuation->actions)->origin =
        (struct packet_origin){paused->cookie, .table = paused->table};
    run_calls(translation);
}
