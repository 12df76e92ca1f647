#include "pipeline/translation.h"

#include "pipeline/parse.h"
#include "pipeline/parse_extensions.h"
#include "pipeline/work.h"

struct translation *translation_start(struct pipeline *pipeline, struct packet *packet,
                                      const struct flow_key *context, struct tracer *tracer)
{
    struct translation *translation = pipeline->translation;
    struct packet_model *model = &translation->model;

    parse_extensions(packet);
    memset(translation, 0, offsetof(struct translation, conjunction_round));
    translation->pipeline = pipeline;
    translation->tracer = tracer;
    translation->no_fate = DROP_NO_OUTPUT;
    memcpy(model->key.words, packet->key.words, sizeof(uint64_t[KEY_ARRIVAL_WORDS]));
    if (context)
        field_copy_context(&model->key, context);
    model->key.conj_id = 0;
    model->key.actset_output = htobe16(PORT_UNSET);
    path_sketch_start(&translation->sketch, path_size_of(packet->mbuf));
    ops_start(&translation->run, pipeline, packet, tracer ? &tracer->observer : NULL);

    translation->calls[0] = (struct call){CALL_SCOPE, .origin = {UINT64_MAX, .table = TABLE_ALL}};
    translation->n_calls = translation->n_scopes = 1;
    memset(translation->scopes, 0, offsetof(struct scope, model));
    translation->scopes[0].runs_set = translation->scopes[0].has_copy = true;
    return translation;
}

static void run_pending(struct translation *translation)
{
    ops_run(&translation->run, translation->ops + translation->n_ops_run,
            translation->n_ops - translation->n_ops_run);
    translation->n_ops_run = translation->n_ops;
}

static void mark_last_fate(struct translation *translation, unsigned at)
{
    if (at >= translation->n_ops_run && at < translation->n_ops && translation->ops[at].kind >= OP_OUTPUT)
        translation->ops[at].is_last = true;
}

/* A clone that nothing follows needs no copy. */
static void drop_closing_clones(struct translation *translation)
{
    for (unsigned at = translation->last_op; at >= translation->n_ops_run && at < translation->n_ops; at--) {
        const struct op *end = &translation->ops[at];

        if (end->kind != OP_END_CLONE || end->opened_at < translation->n_ops_run || end->opened_at >= at)
            return;
        translation->ops[end->opened_at].kind = OP_NOTHING;
        translation->n_ops--;
        if (!end->is_last)
            return;
    }
}

void translation_finish(struct translation *translation)
{
    if (translation_has_failed(translation))
        return;
    translation_trace_at(translation, 0);
    if (translation->n_fates == 0)
        translation_drop(translation, translation->no_fate);
    mark_last_fate(translation, translation->last_op);
    drop_closing_clones(translation);
    run_pending(translation);
    translation->sketch.is_cacheable &= !work_was_stopped(translation->run.original);
    ops_finish(&translation->run);
}

void translation_fail(struct translation *translation, enum drop reason)
{
    if (reason != DROP_TOO_MUCH_WORK)
        TRACE(translation, cancel);
    ops_abandon(&translation->run, reason);
    translation->sketch.is_cacheable = false;
    translation->n_calls = 0;
}

struct call *translation_push(struct translation *translation, struct action_list list)
{
    struct call *call = &translation->calls[translation->n_calls++];

    *call = call[-1];
    call->kind = CALL_ACTIONS;
    call->is_charged = true;
    call->depth++;
    call->next = list.items;
    call->end = list.count > 0 ? list.items + list.count : list.items;
    call->program = NULL;
    return call;
}

bool translation_open_scope(struct translation *translation, enum scope_kind kind)
{
    struct call *call;

    if (translation->n_scopes == TRANSLATION_MAX_SCOPES) {
        TRACE(translation, remark, "limit", "more than %d clones and buckets within one another",
              TRANSLATION_MAX_SCOPES - 1);
        translation_fail(translation, DROP_TOO_DEEP);
        return false;
    }
    translation->scopes[translation->n_scopes++] = (struct scope){kind,
                                                                  kind != SCOPE_BUCKET,
                                                                  .call = translation->n_calls,
                                                                  translation->n_fates,
                                                                  translation->n_set_actions,
                                                                  translation->n_stack_nodes,
                                                                  translation->luggage,
                                                                  translation->model};
    call = translation_push(translation, (struct action_list){0});
    call->kind = CALL_SCOPE;
    call->is_resubmitted = false;
    call->depth--;
    return true;
}

static void append(struct translation *translation, const struct op *op)
{
    translation->last_op = translation->n_ops;
    translation->ops[translation->n_ops] = *op;
    translation->n_ops += 1 + op->n_parts;
}

/* Leaves room for the operations that open and end clones. */
static void make_room(struct translation *translation, unsigned n_ops)
{
    if (LIKELY(translation->n_ops + n_ops + 2 <= TRANSLATION_MAX_OPS))
        return;
    run_pending(translation);
    translation->sketch.is_cacheable = false;
    translation->n_ops = translation->n_ops_run = 0;
    for (unsigned i = 0; i < translation->n_scopes; i++)
        translation->scopes[i].opened_at = UINT32_MAX;
}

void translation_close_scope(struct translation *translation)
{
    const struct scope *scope = translation_scope(translation);

    if (scope->has_copy) {
        make_room(translation, 1);
        mark_last_fate(translation, translation->last_op);
        /* Here `is_last` says that the operation before it ends a clone too. */
        append(translation, &(struct op){OP_END_CLONE,
                                         translation->n_ops > 0 &&
                                             translation->ops[translation->last_op].kind == OP_END_CLONE,
                                         .opened_at = scope->opened_at});
    }
    translation->model = scope->model;
    translation->n_set_actions = scope->n_set_actions;
    if (scope->kind != SCOPE_BUCKET) {
        translation->luggage = scope->luggage;
        translation->n_stack_nodes = scope->n_stack_nodes;
    }
    translation->n_scopes--;
    translation->n_calls--;
}

void translation_cut_scope(struct translation *translation)
{
    if (translation_has_failed(translation))
        return;
    translation->n_calls = translation_scope(translation)->call + 1;
    translation_scope(translation)->runs_set = false;
}

/* Whether the packet has survived the operations that have run. */
static bool check_survival(struct translation *translation)
{
    if (translation->n_ops_run < translation->n_ops || LIKELY(translation->run.packet->mbuf))
        return true;
    translation->sketch.is_cacheable = false;
    translation->n_fates++;
    if (work_was_stopped(translation->run.original))
        translation->n_calls = 0;
    translation_cut_scope(translation);
    return false;
}

void *translation_reserve_parts(struct translation *translation, size_t size)
{
    make_room(translation, 1 + howmany(size, sizeof(struct op)));
    return check_survival(translation) ? translation->ops + translation->n_ops + 1 : NULL;
}

bool translation_emit(struct translation *translation, const struct op *op)
{
    struct scope *scope = translation_scope(translation);

    if (translation_has_failed(translation))
        return false;
    make_room(translation, 1 + op->n_parts);
    if (!check_survival(translation))
        return false;
    if (!scope->has_copy && (op->kind == OP_REWRITE || op->kind == OP_METER)) {
        scope->has_copy = true;
        scope->opened_at = translation->n_ops;
        append(translation, &(struct op){OP_CLONE});
    }
    append(translation, op);
    translation->n_fates += op->kind >= OP_OUTPUT;
    if (LIKELY(!translation->tracer))
        return true;
    run_pending(translation); /* so that each effect is told after its cause */
    return check_survival(translation);
}

bool translation_flush(struct translation *translation)
{
    run_pending(translation);
    TRACE(translation, commit);
    return check_survival(translation);
}

bool translation_refresh_key(struct translation *translation)
{
    struct packet_model *model = &translation->model;
    struct flow_key context;
    struct packet *packet;

    if (LIKELY(!model->is_stale))
        return true;
    translation->sketch.is_cacheable = false;
    if (!translation_flush(translation))
        return false;
    packet = translation->run.packet;
    parse_frame(packet, PARSE_ALL);
    parse_extensions(packet);
    context = model->key;
    model->key = packet->key;
    field_copy_context(&model->key, &context);
    model->is_stale = false;
    model->growth = (int32_t)path_size_of(packet->mbuf) - (int32_t)translation->sketch.size;
    return true;
}
