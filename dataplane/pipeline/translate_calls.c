#include "pipeline/translate_calls.h"

#include "pipeline/execute.h"
#include "pipeline/translate_controller.h"
#include "pipeline/translate_lookup.h"
#include "pipeline/translate_set.h"

/* False if that has failed the packet. */
static bool check_limits(struct translation *translation)
{
    if (translation_call(translation)->level >= TRANSLATION_MAX_LEVELS) {
        TRACE(translation, remark, "limit", "more than %d levels of resubmits and groups",
              TRANSLATION_MAX_LEVELS);
        translation_fail(translation, DROP_TOO_DEEP);
    } else if (translation->n_resubmits > TRANSLATION_MAX_RESUBMITS) { /* the first flow has counted too */
        TRACE(translation, remark, "limit", "more than %d resubmits", TRANSLATION_MAX_RESUBMITS);
        translation_fail(translation, DROP_TOO_MANY_RESUBMITS);
    }
    return !translation_has_failed(translation);
}

void translate_meter(struct translation *translation, const struct meter *meter)
{
    TRACE(translation, remark, "meter", "meter %u: taken to be within its rates", meter->id);
    if (!translation_emit(translation, &(struct op){OP_METER, .meter = meter}) ||
        !translation_flush(translation))
        return;
    translation->is_metered = true;
    /* A band may have remarked the packet. */
    translation->model.key.ip_tos = translation->run.packet->key.ip_tos;
}

/* What a table that has no flow for the packet does, unless a resubmit led there. */
static void miss(struct translation *translation, unsigned table)
{
    translation_call(translation)->origin = (struct packet_origin){UINT64_MAX, .table = table};
    translation_trace_at(translation, translation_call(translation)->depth);
    if (table == 0 && OBSERVE(&translation->pipeline->fabric->mode) != FORWARD_BY_TABLES)
        translation_emit(
            translation,
            &(struct op){OP_OUTPUT, .output = {PORT_NORMAL, be16toh(translation->model.key.in_port)}});
    else
        translate_exception(translation, PACKET_IN_UNMATCHED, 0, DROP_TABLE_MISS);
    translation_cut_scope(translation);
}

static void start_flow(struct translation *translation, unsigned table, uint32_t rule)
{
    const struct program *program = rule_payload(rule);
    const struct instructions *instructions = &program->instructions;
    const struct packet_luggage *luggage = &translation->luggage;
    struct call *call = translation_call(translation);

    translation->n_resubmits++;
    call->origin = (struct packet_origin){OBSERVE(&rule_at(rule)->cookie), rule, table, call->origin.flags};
    call->next = instructions->apply.items;
    call->end = call->next + instructions->apply.count;
    call->program = program;
    call->is_charged = call->is_resubmitted ||
                       execute_interprets(&program->apply, !(instructions->effects & ~EFFECT_METER) &&
                                                               luggage->n_written == luggage->first_written);
    if (instructions->effects & EFFECT_METER)
        translate_meter(translation, instructions->meter);
}

/* Has the top call, which has nothing left to do, run the flow that the table has for the packet. */
static void enter_table(struct translation *translation, unsigned table, uint16_t in_port)
{
    struct flow_key *key = &translation->model.key;
    const uint16_t own_port = key->in_port;
    const unsigned n_calls = translation->n_calls;
    uint32_t rule;

    if (!translation_refresh_key(translation))
        return;
    translation_trace_at(translation, translation_call(translation)->depth - 1);
    key->in_port = in_port == PORT_IN_PORT ? own_port : htobe16(in_port);
    rule = translate_lookup(translation, table);
    key->in_port = own_port;
    if (translation->n_calls != n_calls)
        return;
    if (rule)
        start_flow(translation, table, rule);
    else if (!translation_call(translation)->is_resubmitted)
        miss(translation, table);
}

void translate_enter_tables(struct translation *translation, unsigned table)
{
    translation_push(translation, (struct action_list){0});
    enter_table(translation, table, PORT_IN_PORT);
}

void translate_resubmit(struct translation *translation, uint16_t in_port, unsigned table)
{
    const unsigned own_table = translation_call(translation)->origin.table;
    const unsigned from = own_table == TABLE_ALL ? 0 : own_table;
    struct call *call;

    if (!check_limits(translation))
        return;
    table = table == RESUBMIT_SAME_TABLE ? from : table;
    call = translation_push(translation, (struct action_list){0});
    call->level += table <= from;
    call->is_resubmitted = true;
    call->origin.flags &= ~PACKET_IN_BUCKET;
    call->depth++;
    enter_table(translation, table, in_port);
}

static void finish_flow(struct translation *translation, struct call *call)
{
    const struct instructions *instructions = &call->program->instructions;
    struct flow_key *key = &translation->model.key;

    call->program = NULL;
    translate_set_apply(translation, instructions);
    key->metadata ^= (key->metadata ^ instructions->metadata) & instructions->metadata_mask;
    if (instructions->effects & EFFECT_GOTO && check_limits(translation))
        enter_table(translation, instructions->next_table, PORT_IN_PORT);
}

static const struct bucket *choose_bucket(struct translation *translation, const struct group_body *body)
{
    const struct port_map *ports = translation->pipeline->ports;
    struct packet *payer = translation->run.original;
    const struct flow_key *key = &translation->model.key;

    if (body->type != GROUP_SELECT)
        return buckets_first_live(ports, body, payer);
    buckets_note_hashed_bits(body, &translation->sketch.read);
    return buckets_select_by_hash(ports, body, buckets_hash(body, key, key->ip_frag), payer);
}

static bool count_in_group(struct translation *translation, const struct group_body *body, unsigned counter)
{
    return translation->tracer ||
           translation_emit(translation,
                            &(struct op){OP_COUNT, .counter = &group_body_counters(
                                                       body, translation->pipeline->worker_id)[counter]});
}

void translate_group(struct translation *translation, const struct group *group)
{
    const struct group_body *body = group_body(group);
    const struct bucket *chosen = NULL;
    struct call *call;

    if (!check_limits(translation) || (body->type == GROUP_SELECT && !translation_refresh_key(translation)))
        return;
    if (body->type != GROUP_ALL) {
        chosen = choose_bucket(translation, body);
        TRACE(translation, buckets, group, 0, chosen ? chosen - body->buckets : body->n_buckets, false);
    }
    if (!chosen && !count_in_group(translation, body, 0))
        return;
    if (!chosen && (body->type != GROUP_ALL || body->n_buckets == 0)) {
        translation_drop(translation, body->type == GROUP_ALL ? DROP_NO_OUTPUT : DROP_NO_LIVE_BUCKET);
        return;
    }
    call = translation_push(translation, (struct action_list){0});
    call->kind = CALL_BUCKETS;
    call->level++;
    call->origin.cookie = UINT64_MAX;
    call->origin.flags |= PACKET_IN_BUCKET;
    call->group = group;
    call->body = body;
    call->next_bucket = chosen ? chosen - body->buckets : 0;
    call->end_bucket = chosen ? call->next_bucket + 1 : body->n_buckets;
}

static void advance_buckets(struct translation *translation, struct call *call)
{
    const unsigned number = call->next_bucket++;
    const struct bucket *bucket = &call->body->buckets[number];

    translation_trace_at(translation, call->depth);
    if (number == call->end_bucket) {
        TRACE(translation, buckets, call->group, number, call->body->n_buckets, false);
        translation->n_calls--;
        return;
    }
    TRACE(translation, buckets, call->group, number, number + 1, true);
    if (count_in_group(translation, call->body, bucket->counter) &&
        translation_open_scope(translation, SCOPE_BUCKET))
        translation_push(translation, bucket->set.actions)->is_charged =
            execute_interprets(&bucket->set, true);
}

static void start_action_set(struct translation *translation)
{
    struct action_list set;
    struct routine routine;
    struct call *call;

    if (!translate_set_flatten(translation, &set))
        return;
    /* A resubmit in the set may lead to a clone, which is not to run the set again. */
    translation->luggage.first_written = translation->luggage.n_written;
    routine = routine_compile(set);
    translation_trace_at(translation, translation_call(translation)->depth);
    TRACE(translation, remark, "action_set", "action set");
    call = translation_push(translation, set);
    call->is_charged = execute_interprets(&routine, true);
    call->origin.cookie = UINT64_MAX;
    call->origin.flags |= PACKET_IN_SET;
}

static void advance_scope(struct translation *translation)
{
    struct scope *scope = translation_scope(translation);
    const bool runs_set =
        scope->runs_set && translation->luggage.n_written > translation->luggage.first_written;

    scope->runs_set = false;
    if (runs_set) {
        start_action_set(translation);
    } else if (scope->kind == SCOPE_PACKET) {
        translation_finish(translation);
        translation->n_calls = 0;
    } else if (scope->kind != SCOPE_CLONE && scope->n_fates == translation->n_fates) {
        translation_drop(translation, translation->no_fate);
    } else {
        translation_close_scope(translation);
    }
}

/* The action set belongs to the last flow of the scope's own chain of tables. */
static void end_call(struct translation *translation)
{
    struct call *call = &translation->calls[--translation->n_calls];

    if (call[-1].kind == CALL_SCOPE)
        call[-1].origin = call->origin;
}

void translate_advance(struct translation *translation)
{
    struct call *call = translation_call(translation);

    if (call->kind == CALL_BUCKETS)
        advance_buckets(translation, call);
    else if (call->kind == CALL_SCOPE)
        advance_scope(translation);
    else if (call->program)
        finish_flow(translation, call);
    else
        end_call(translation);
}

void translate_exit(struct translation *translation, const struct action *action)
{
    while (translation_scope(translation)->kind == SCOPE_CLONE) {
        translation_cut_scope(translation);
        translation_close_scope(translation);
    }
    while (translation_call(translation)->kind != CALL_SCOPE)
        end_call(translation);
}

void translate_cut_list(struct translation *translation)
{
    if (translation_call(translation)->is_resubmitted)
        translation->n_calls--;
    else
        translation_cut_scope(translation);
}
