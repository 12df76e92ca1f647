#include "state/store.h"

#include "lib/clock.h"
#include "lib/control_socket.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "state/state_log.h"
#include "state/state_records.h"
#include "state/state_replay.h"
#include "state/state_writer.h"

#define GATHER_MS 100 /* for changes that nobody waits for */
#define RETRY_MS 1000
#define MAX_UNWRITTEN ((size_t)512 << 20) /* on a disk that hangs */
#define LEAST_WASTE ((size_t)1 << 20)     /* that is worth a new file while there is room */
#define LITTLE_ROOM ((size_t)256 << 10)
#define REST_FACTOR 20 /* after a failed rewrite, times what it took */

struct store {
    struct store_hooks store_hooks;
    struct switch_state *state;
    struct state_log log;
    struct state_file file;
    struct state_writer *writer;
    struct event *timer;
    LIST_HEAD(, store_waiter) waiters;
    bool is_closing;

    bool is_writing;
    struct state_job job;
    struct state_tally in_job;
    size_t size_in_job;
    uint64_t job_began_ns;

    struct state_usage before_rewrite;
    uint64_t rewrite_began_ns;
    uint64_t next_rewrite_ns; /* after one has failed */

    /* As the last job left them. */
    uint64_t n_stored;
    size_t file_size;
    size_t reserved;
    bool has_failed;
    struct error failure;

    uint64_t room; /* when it was last measured */
    bool is_short; /* of room */
};

static struct store *store_of(struct store_hooks *hooks)
{
    return CONTAINER_OF(hooks, struct store, store_hooks);
}

/* What is free on the disk, and what the file has reserved. */
static uint64_t measure_room(const struct store *store)
{
    return MIN(state_file_room(&store->file), INT64_MAX) + store->reserved;
}

/* For all that has been noted. */
static uint64_t needed_room(const struct store *store)
{
    return store->size_in_job + store->log.unwritten.size + store->log.held.size +
           state_usage_reserve(&store->log.noted.usage);
}

/* A failed rewrite is tried again after a rest, or once much has been deleted. */
static bool is_resting(const struct store *store, size_t new_size)
{
    return clock_now_ns() < store->next_rewrite_ns &&
           new_size > state_usage_file_size(&store->before_rewrite) / 8 * 7;
}

/* With little room, the rewrite comes before the barrier's reply, so that the next addition finds the room.
 */
static enum state_urgency choose_urgency(const struct store *store)
{
    size_t new_size = state_usage_file_size(&store->log.committed.usage);
    size_t old_size = store->file_size + store->log.unwritten.size;
    size_t waste = old_size - MIN(new_size, old_size);
    bool is_mostly_waste = waste > old_size / 2;
    uint64_t room;

    if (store->is_closing)
        return STATE_REWRITE_IF_APPEND_FAILS;
    if (!store->job.rewrite && (waste <= old_size / 8 || is_resting(store, new_size)))
        return STATE_KEEP_FILE;
    room = measure_room(store);
    if (is_mostly_waste && room < needed_room(store) + LITTLE_ROOM + 2 * waste)
        return STATE_REWRITE_NOW;
    if (store->job.rewrite || (is_mostly_waste && waste > LEAST_WASTE))
        return STATE_REWRITE_IN_STEPS;
    /* Waiting for more waste would leave no room for the new file. */
    if (room > new_size && room < needed_room(store) + new_size)
        return STATE_REWRITE_NOW;
    return STATE_REWRITE_IF_APPEND_FAILS;
}

static bool has_unstored_changes(const struct store *store)
{
    return store->n_stored < store->log.committed.n_changes;
}

static void start_job(struct store *store)
{
    struct state_job *job = &store->job;

    if (store->is_writing)
        return;
    job->urgency = choose_urgency(store);
    if (job->urgency < STATE_REWRITE_IN_STEPS && !has_unstored_changes(store) && !store->has_failed &&
        (!store->file.is_sealed || store->is_closing))
        return;
    job->changes = state_log_take(&store->log);
    job->reserve = state_usage_reserve(&store->log.committed.usage);
    store->in_job = store->log.committed;
    store->size_in_job = job->changes.size;
    store->job_began_ns = clock_now_ns();
    store->is_writing = true;
    state_writer_begin(store->writer, job);
}

static void note_rewrite(struct store *store, const struct state_job_outcome *outcome)
{
    uint64_t now_ns = clock_now_ns();

    if (outcome->has_started_rewrite) {
        store->before_rewrite = store->in_job.usage;
        store->rewrite_began_ns = store->job_began_ns;
    }
    if (outcome->has_rewritten) {
        state_usage_correct(&store->log.committed.usage, &store->before_rewrite, outcome->sizes);
        state_usage_correct(&store->log.noted.usage, &store->before_rewrite, outcome->sizes);
        store->job.restored_ns = 0;
        store->next_rewrite_ns = 0;
    } else if (outcome->has_failed_to_rewrite) {
        store->next_rewrite_ns =
            now_ns + MAX(RETRY_MS * NS_PER_MS, REST_FACTOR * (now_ns - store->rewrite_began_ns));
        if (outcome->is_stored)
            LOG_WARNING("the state file cannot be made smaller: %s", outcome->error.text);
    }
}

static void note_file(struct store *store)
{
    store->file_size = store->file.size;
    store->reserved = state_file_reserved(&store->file);
    store->room = 0;
}

static void note_outcome(struct store *store)
{
    const struct state_job_outcome *outcome = &store->job.outcome;

    note_rewrite(store, outcome);
    note_file(store);
    if (outcome->is_stored) {
        store->n_stored = store->in_job.n_changes;
        if (store->has_failed)
            LOG_INFO("%s is up to date again", store->file.path);
    } else {
        state_log_put_back(&store->log, &store->job.changes);
        store->failure = outcome->error;
        if (!store->has_failed)
            LOG_ERROR("%s (until then, barriers fail and nothing can be added)", outcome->error.text);
    }
    store->has_failed = !outcome->is_stored;
    store->size_in_job = 0;
    store->is_writing = false;
}

/* Call when there may be more to write. */
static void go_on(struct store *store)
{
    if (store->is_writing)
        return;
    if (store->job.rewrite || (!LIST_EMPTY(&store->waiters) && has_unstored_changes(store)))
        start_job(store);
    else if (store->has_failed || has_unstored_changes(store))
        timer_start_if_idle(store->timer, store->has_failed ? RETRY_MS : GATHER_MS);
}

static void finish_job(struct store *store)
{
    uint64_t n_tried = store->in_job.n_changes;

    note_outcome(store);
    for (struct store_waiter *waiter = LIST_FIRST(&store->waiters), *next; waiter; waiter = next) {
        next = LIST_NEXT(waiter, siblings);
        if (waiter->ticket <= n_tried) {
            LIST_REMOVE(waiter, siblings);
            waiter->on_outcome(waiter, !store->has_failed);
        }
    }
    if (!store->is_writing &&
        store->job.outcome.has_rewritten) /* the blocks that came meanwhile may be waste */
        timer_start_if_idle(store->timer, GATHER_MS);
    go_on(store);
}

static void on_done(void *context)
{
    struct store *store = context;

    if (state_writer_collect(store->writer, false))
        finish_job(store);
}

static void on_timer(int fd, short events, void *store)
{
    start_job(store);
}

static bool await(struct store_hooks *hooks, struct store_waiter *waiter)
{
    struct store *store = store_of(hooks);

    waiter->ticket = state_log_ticket(&store->log);
    if (store->n_stored >= waiter->ticket)
        return false;
    LIST_INSERT_HEAD(&store->waiters, waiter, siblings);
    go_on(store);
    return true;
}

static void wait_for_job(struct store *store)
{
    if (store->is_writing && state_writer_collect(store->writer, true))
        finish_job(store);
}

/* Blocks until all that has been noted is stored. */
static bool flush(struct store *store, struct error *error)
{
    /* The job that is under way, and then one for the rest. */
    if (has_unstored_changes(store))
        wait_for_job(store);
    if (has_unstored_changes(store)) {
        start_job(store);
        wait_for_job(store);
    }
    return !has_unstored_changes(store) || ERROR_SET(error, "%s", store->failure.text);
}

static const char *failure(struct store_hooks *hooks)
{
    return store_of(hooks)->failure.text;
}

/* An addition takes room twice, since the reserve grows too. Many at once are flows that are modified, whose
 * matches are known to fit in the records that would delete all flows. */
static uint64_t room_for(const struct store *store, size_t count, size_t n_parts)
{
    uint64_t parts_size = n_parts * STATE_RECORD_MAX_PART_SIZE;
    uint64_t all_places = store->log.noted.usage.items[STATE_FLOWS].gone_size;

    return needed_room(store) + 2 * (STATE_RECORD_MAX_SIZE + parts_size) + count * parts_size +
           MIN(count * STATE_RECORD_MAX_SIZE, all_places + count * STATE_RECORD_MAX_FLOW_SETTINGS_SIZE);
}

static bool has_room(struct store_hooks *hooks, size_t count, size_t n_parts)
{
    struct store *store = store_of(hooks);
    size_t n_unwritten = store->log.unwritten.size + store->log.held.size;
    uint64_t needed = room_for(store, count, n_parts);

    if (n_unwritten == 0 || needed > store->room)
        store->room = measure_room(store);
    if (needed > store->room) {
        if (!store->is_short)
            LOG_ERROR("the disk of %s is full, so nothing can be added; make room", store->file.path);
        timer_start_if_idle(store->timer, GATHER_MS); /* a new file may be smaller */
    }
    store->is_short = needed > store->room;
    return !store->is_short && !store->has_failed && n_unwritten < MAX_UNWRITTEN;
}

/* Only the first change after a job has anything to start. */
static void note_change(struct store *store)
{
    if (store->log.committed.n_changes == store->n_stored + 1 && !store->log.is_in_transaction)
        timer_start_if_idle(store->timer, GATHER_MS);
}

static void note_flow(struct store_hooks *hooks, const struct flow *flow, enum store_change change)
{
    state_log_note_flow(&store_of(hooks)->log, flow, change);
    note_change(store_of(hooks));
}

static void note_group(struct store_hooks *hooks, const struct group *group, enum store_change change)
{
    state_log_note_group(&store_of(hooks)->log, group, change);
    note_change(store_of(hooks));
}

static void note_meter(struct store_hooks *hooks, const struct meter *meter, enum store_change change)
{
    state_log_note_meter(&store_of(hooks)->log, meter, change);
    note_change(store_of(hooks));
}

static void note_configuration(struct store_hooks *hooks)
{
    state_log_note_configuration(&store_of(hooks)->log);
    note_change(store_of(hooks));
}

static void begin(struct store_hooks *hooks)
{
    state_log_begin(&store_of(hooks)->log);
}

static void commit(struct store_hooks *hooks)
{
    state_log_end(&store_of(hooks)->log, true);
    go_on(store_of(hooks));
}

static void abort_transaction(struct store_hooks *hooks)
{
    state_log_end(&store_of(hooks)->log, false);
    go_on(store_of(hooks));
}

static bool restore(struct store *store, const uint8_t *contents, struct error *error)
{
    const struct tables *tables = store->state->datapath->fabric.tables;
    struct state_file *file = &store->file;
    struct state_replay_outcome outcome;
    char *name = NULL;
    size_t torn_size;
    bool good;

    if (!state_replay(contents, file->size, store->state, &outcome, error)) {
        struct error cause = *error;

        return ERROR_SET(error,
                         "%s: %s; it is left as it is, so put a copy back, or move it away to start empty",
                         file->path, cause.text);
    }
    file->format = state_format_of_file(contents);
    store->log.committed.usage = store->log.noted.usage = outcome.usage;
    store->job.restored_ns = outcome.began_ns;
    LOG_INFO("restored %zu flows, %zu groups and %zu meters from %s", tables_count_flows(tables),
             (size_t)tables->groups.by_id.count, (size_t)tables->meters.by_id.count, file->path);
    torn_size = file->size - outcome.sound_size;
    if (torn_size == 0)
        return true;
    good = state_file_set_aside(file, outcome.sound_size, &name, error);
    if (good)
        LOG_WARNING("%s has a torn end of %zu bytes, which no barrier had acknowledged; %s%s", file->path,
                    torn_size,
                    name ? "the file is kept as " : "it is cut off, since the disk has no room for a copy",
                    name ? name : "");
    free(name);
    return good;
}

static bool create_file(struct state_file *file, struct error *error)
{
    return state_file_start_draft(file, 0, error) && state_file_adopt_draft(file, STATE_FORMAT_1, error);
}

static void destroy(struct store *store)
{
    tables_set_store_hooks(store->state->datapath->fabric.tables, NULL);
    while (store->is_writing)
        wait_for_job(store);
    if (store->writer)
        state_writer_stop(store->writer);
    state_rewrite_stop(store->job.rewrite);
    state_file_close(&store->file);
    event_free(store->timer);
    state_log_release(&store->log);
    free(store);
}

struct store *store_open(struct event_base *loop, const char *folder, struct switch_state *state,
                         struct error *error)
{
    static const struct store_hooks hooks = {.has_room = has_room,
                                             .note_flow = note_flow,
                                             .note_group = note_group,
                                             .note_meter = note_meter,
                                             .note_configuration = note_configuration,
                                             .begin = begin,
                                             .commit = commit,
                                             .abort = abort_transaction,
                                             .await = await,
                                             .failure = failure};
    struct store *store = memory_zeroed(sizeof *store);
    uint8_t *contents;
    bool good;

    *store =
        (struct store){hooks, state, {state}, .timer = memory_checked(evtimer_new(loop, on_timer, store))};
    good = state_file_open(&store->file, folder, &contents, error) &&
           (contents ? restore(store, contents, error) : create_file(&store->file, error)) &&
           (store->writer = state_writer_start(loop, &store->file, on_done, store, error));
    free(contents);
    if (!good) {
        destroy(store);
        return NULL;
    }
    state_file_reserve(&store->file, state_usage_reserve(&store->log.committed.usage));
    note_file(store);
    tables_set_store_hooks(state->datapath->fabric.tables, &store->store_hooks);
    timer_restart(store->timer, GATHER_MS); /* for a file that is torn, or mostly waste */
    return store;
}

bool store_close(struct store *store, struct error *error)
{
    bool good;

    store->is_closing = true;
    good = flush(store, error);
    destroy(store);
    return good || ERROR_WRAP(error, "the last changes are lost");
}

json_t *store_describe(const struct store *store)
{
    const char *trouble = store->has_failed ? store->failure.text : "the disk is full; make room";
    bool is_full = measure_room(store) < room_for(store, 1, 0);

    return json_pack("{so sI sI so}", "file", control_socket_string(store->file.path), "bytes",
                     (json_int_t)store->file_size, "unstored_changes",
                     (json_int_t)(store->log.committed.n_changes - store->n_stored), "error",
                     store->has_failed || is_full ? control_socket_string(trouble) : json_null());
}
