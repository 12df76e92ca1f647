#include "daemon/table_commands.h"

#include "base/rcu.h"
#include "lib/memory.h"
#include "lib/task.h"
#include "openflow/server/table_features.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/meter_text.h"
#include "openflow/text/text_file.h"

enum subject {
    FLOWS,
    GROUPS,
    METERS
};

/* Holds a command's reply back, as a stream without items. */
struct storage_wait {
    struct control_stream stream;
    struct store_waiter waiter;
    struct store_hooks *store_hooks;
    bool has_outcome;
    bool is_stored;
    struct error error;
};

static void on_outcome(struct store_waiter *waiter, bool is_stored)
{
    struct storage_wait *wait = CONTAINER_OF(waiter, struct storage_wait, waiter);

    wait->has_outcome = true;
    wait->is_stored = is_stored;
    event_active(wait->stream.wake, EV_TIMEOUT, 0);
}

static json_t *check_outcome(struct control_stream *stream, bool *is_finished)
{
    struct storage_wait *wait = CONTAINER_OF(stream, struct storage_wait, stream);

    *is_finished = wait->has_outcome;
    if (wait->has_outcome && !wait->is_stored) {
        error_format(&wait->error, "the change is in force, but not stored: %s",
                     wait->store_hooks->failure(wait->store_hooks));
        stream->failure = wait->error.text;
    }
    return NULL;
}

static void stop_waiting(struct control_stream *stream)
{
    struct storage_wait *wait = CONTAINER_OF(stream, struct storage_wait, stream);

    if (!wait->has_outcome)
        LIST_REMOVE(&wait->waiter, siblings);
    free(wait);
}

/* As a barrier would. Returns `result`. */
static json_t *once_stored(const struct command_context *context, struct control_call *call, json_t *result)
{
    struct storage_wait *wait = memory_zeroed(sizeof *wait);

    wait->stream = (struct control_stream){check_outcome, stop_waiting, .ends_soon = true};
    wait->waiter.on_outcome = on_outcome;
    wait->store_hooks = context->datapath->fabric.tables->store_hooks;
    if (wait->store_hooks && wait->store_hooks->await(wait->store_hooks, &wait->waiter))
        call->stream = &wait->stream;
    else
        free(wait);
    return result;
}

/* `command` is the subject's own. */
static json_t *change(struct command_context *context, struct control_call *call, enum subject subject,
                      unsigned command)
{
    struct tables *tables = context->datapath->fabric.tables;
    struct syntax syntax = command_context_syntax(context, call);
    char *text = memory_format("%s", control_call_argument(call, 0));
    bool good;

    /* In one argument, as in a shell script, a line's end is just a space. */
    for (char *at = text; (at = strpbrk(at, "\r\n"));)
        *at = ' ';
    if (subject == FLOWS)
        good = flow_text_apply(&syntax, tables, command, text);
    else
        good = subject == GROUPS ? group_text_apply(&syntax, tables, command, text)
                                 : meter_text_apply(&syntax, tables, command, text);
    free(text);
    rcu_synchronize(); /* as a barrier would */
    datapath_note_changes(context->datapath);
    return good ? once_stored(context, call, json_object()) : NULL;
}

/* Replaces a pointer to a text with one to a copy. */
static void copy_text(void *text)
{
    *(char **)text = memory_checked(strdup(*(char **)text));
}

static json_t *load(struct command_context *context, struct control_call *call, text_file_line_fn *apply)
{
    const char *given = json_string_value(json_object_get(call->request, "text"));
    struct syntax syntax = command_context_syntax(context, call);
    struct error cause;
    size_t n_applied;
    char *text;
    bool good;

    if (!given) {
        error_format(&call->error, "the request has no \"text\"; put the file's contents there");
        return NULL;
    }
    text = (char *)given;
    task_run_apart(copy_text, &text);
    syntax.error = &cause;
    good = text_file_apply(&syntax, context->datapath->fabric.tables, text, apply, &n_applied);
    free(text);
    datapath_note_changes(context->datapath);
    if (good)
        return once_stored(context, call, json_pack("{sI}", "applied", (json_int_t)n_applied));
    error_format(&call->error, "%s, %s (nothing was applied)", control_call_argument(call, 0), cause.text);
    return NULL;
}

json_t *table_commands_add_flow(void *context, struct control_call *call)
{
    return change(context, call, FLOWS, OFPFC_ADD);
}

json_t *table_commands_add_flows(void *context, struct control_call *call)
{
    return load(context, call, flow_text_apply_line);
}

json_t *table_commands_modify_flows(void *context, struct control_call *call)
{
    return change(context, call, FLOWS,
                  control_call_flag(call, "strict") ? OFPFC_MODIFY_STRICT : OFPFC_MODIFY);
}

json_t *table_commands_delete_flows(void *context, struct control_call *call)
{
    return change(context, call, FLOWS,
                  control_call_flag(call, "strict") ? OFPFC_DELETE_STRICT : OFPFC_DELETE);
}

json_t *table_commands_add_group(void *context, struct control_call *call)
{
    return change(context, call, GROUPS, OFPGC_ADD);
}

json_t *table_commands_add_groups(void *context, struct control_call *call)
{
    return load(context, call, group_text_apply_line);
}

json_t *table_commands_modify_group(void *context, struct control_call *call)
{
    return change(context, call, GROUPS,
                  control_call_flag(call, "may-create") ? OFPGC_ADD_OR_MODIFY : OFPGC_MODIFY);
}

json_t *table_commands_insert_buckets(void *context, struct control_call *call)
{
    return change(context, call, GROUPS, OFPGC_INSERT_BUCKET);
}

json_t *table_commands_remove_buckets(void *context, struct control_call *call)
{
    return change(context, call, GROUPS, OFPGC_REMOVE_BUCKET);
}

json_t *table_commands_delete_groups(void *context, struct control_call *call)
{
    return change(context, call, GROUPS, OFPGC_DELETE);
}

json_t *table_commands_add_meter(void *context, struct control_call *call)
{
    return change(context, call, METERS, OFPMC_ADD);
}

static bool add_meter_line(const struct syntax *syntax, struct tables *tables, char *line)
{
    return meter_text_apply(syntax, tables, OFPMC_ADD, line);
}

json_t *table_commands_add_meters(void *context, struct control_call *call)
{
    return load(context, call, add_meter_line);
}

json_t *table_commands_modify_meter(void *context, struct control_call *call)
{
    return change(context, call, METERS, OFPMC_MODIFY);
}

json_t *table_commands_delete_meters(void *context, struct control_call *call)
{
    return change(context, call, METERS, OFPMC_DELETE);
}

json_t *table_commands_reset_tables(void *context, struct control_call *call)
{
    table_features_reset(server_state(((struct command_context *)context)->server));
    return once_stored(context, call, json_object());
}
