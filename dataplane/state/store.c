#include "state/store.h"

#include "runtime/clock.h"
#include "runtime/control_socket.h"
#include "runtime/log.h"
#include "runtime/memory.h"
#include "runtime/timer.h"
#include "state/state_configuration.h"
#include "state/state_format.h"
#include "state/state_records.h"
#include "state/state_replay.h"
#include "state/state_writer.h"

#define GATHER_MS 100 /* for changes that nobody waits for */
#define RETRY_MS 1000
#define SPARE_ROOM ((size_t)256 << 10)    /* stays free for deletions, which are never refused */
#define MAX_UNWRITTEN ((size_t)512 << 20) /* on a disk that hangs */
#define LEAST_WASTE ((size_t)1 << 20)     /* that is worth a new file while there is room */
#define REST_FACTOR 20                    /* after a failed new file, times what it took to prepare */

struct progress {
    uint64_t n_changes; /* ever; a change's ticket */
    size_t waste;       /* about how many bytes later records have made useless */
};

struct store {
    struct keeper keeper;
    struct switch_state *state;
    struct state_file file;
    struct state_writer *writer;
    struct event *timer;
    LIST_HEAD(, keeper_waiter) waiters;

    struct writer unwritten;
    bool has_new_configuration;
    struct progress noted;
    struct progress before_transaction;
    size_t size_before_transaction;

    bool is_writing;
    struct state_job job;
    struct progress in_job;
    uint64_t rest_ns; /* that a failure to replace the file would call for */
    uint64_t next_replacement_ns;

    uint64_t n_stored;
    size_t file_size;
    uint64_t room;
    bool is_short; /* of room */
    bool has_failed;
    struct error failure;
};

static struct store *store_of(struct keeper *keeper)
{
    return CONTAINER_OF(keeper, struct store, keeper);
}

static bool is_mostly_waste(const struct store *store)
{
    return store->noted.waste > (store->file_size + store->unwritten.size) / 2 &&
           (store->has_failed || store->noted.waste > LEAST_WASTE ||
            state_file_room(&store->file) < SPARE_ROOM + 4 * store->noted.waste);
}

static void start_job(struct store *store)
{
    uint64_t now_ns = clock_now_ns();
    bool replaces;

    if (store->is_writing)
        return;
    replaces = store->file.fd < 0 || (is_mostly_waste(store) && now_ns >= store->next_replacement_ns);
    if (!replaces && store->n_stored == store->noted.n_changes)
        return;
    if (store->has_new_configuration) {
        size_t start = store->unwritten.size;

        state_configuration_write(&store->unwritten, store->state);
        store->noted.waste += store->unwritten.size - start;
        store->has_new_configuration = false;
    }
    store->job = (struct state_job){store->unwritten};
    store->unwritten = (struct writer){0};
    if (replaces)
        state_records_write_all(&store->job.everything, store->state);
    store->rest_ns = MAX(RETRY_MS * NS_PER_MS, REST_FACTOR * (clock_now_ns() - now_ns));
    store->in_job = store->noted;
    store->is_writing = true;
    state_writer_begin(store->writer, &store->job);
}

static void note_outcome(struct store *store)
{
    struct state_job *job = &store->job;

    if (job->has_replaced)
        store->noted.waste -= store->in_job.waste;
    else if (job->everything.size > 0)
        store->next_replacement_ns = clock_now_ns() + store->rest_ns;
    if (job->is_stored) {
        store->n_stored = store->in_job.n_changes;
        if (store->has_failed)
            LOG_INFO("%s is up to date again", store->file.path);
        else if (job->everything.size > 0 && !job->has_replaced)
            LOG_WARNING("the state file cannot be made smaller: %s", job->error.text);
    } else {
        if (store->unwritten.size > 0)
            write_bytes(&job->changes, store->unwritten.bytes, store->unwritten.size);
        SWAP(job->changes, store->unwritten);
        store->failure = job->error;
        if (!store->has_failed)
            LOG_ERROR("%s (until then, barriers fail and nothing can be added)", job->error.text);
    }
    store->has_failed = !job->is_stored;
    store->file_size = store->file.size;
    store->is_writing = false;
    /* NOLINTBEGIN(clang-analyzer-unix.Malloc): through store_of(), it misses that the job is cleared. */
    free(job->changes.bytes);
    free(job->everything.bytes);
    /* NOLINTEND(clang-analyzer-unix.Malloc) */
    *job = (struct state_job){0};
}

static void finish_job(struct store *store)
{
    note_outcome(store);
    for (struct keeper_waiter *waiter = LIST_FIRST(&store->waiters), *next; waiter; waiter = next) {
        next = LIST_NEXT(waiter, siblings);
        if (waiter->ticket <= store->in_job.n_changes) {
            LIST_REMOVE(waiter, siblings);
            waiter->on_outcome(waiter, !store->has_failed);
        }
    }
    if (!LIST_EMPTY(&store->waiters))
        start_job(store);
    else if (store->has_failed || store->n_stored < store->noted.n_changes)
        timer_start_if_idle(store->timer, store->has_failed ? RETRY_MS : GATHER_MS);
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

static bool await(struct keeper *keeper, struct keeper_waiter *waiter)
{
    struct store *store = store_of(keeper);

    if (store->n_stored == store->noted.n_changes)
        return false;
    waiter->ticket = store->noted.n_changes;
    LIST_INSERT_HEAD(&store->waiters, waiter, siblings);
    start_job(store);
    return true;
}

static bool flush(struct keeper *keeper, struct error *error)
{
    struct store *store = store_of(keeper);

    /* The job that is under way, and then one for the rest. */
    for (unsigned round = 0; round < 2; round++) {
        if (round > 0)
            start_job(store);
        if (store->is_writing && state_writer_collect(store->writer, true))
            finish_job(store);
    }
    return store->n_stored == store->noted.n_changes || ERROR_SET(error, "%s", store->failure.text);
}

static bool has_room(struct keeper *keeper, size_t count, size_t n_parts)
{
    struct store *store = store_of(keeper);
    uint64_t needed = store->unwritten.size + store->job.changes.size + SPARE_ROOM +
                      count * (STATE_RECORD_MAX_SIZE + n_parts * STATE_RECORD_MAX_PART_SIZE);

    if (store->unwritten.size == 0 || needed > store->room)
        store->room = state_file_room(&store->file);
    if (needed > store->room) {
        if (!store->is_short)
            LOG_ERROR("the disk of %s is full, so nothing can be added; make room", store->file.path);
        timer_start_if_idle(store->timer, GATHER_MS); /* a new file may be smaller */
    }
    store->is_short = needed > store->room;
    return !store->is_short && !store->has_failed && store->unwritten.size < MAX_UNWRITTEN;
}

/* For the record that was written from `start` on, in place of one of about `old_size` bytes. */
static void count_change(struct store *store, enum keeper_change change, size_t start, size_t old_size)
{
    size_t size = store->unwritten.size - start;

    if (change != KEEPER_ADDED)
        store->noted.waste += change == KEEPER_REMOVED ? size + old_size : size;
    if (store->noted.n_changes++ == (store->is_writing ? store->in_job.n_changes : store->n_stored))
        timer_start_if_idle(store->timer, GATHER_MS);
}

/* Takes back what was written from `start` on, and returns its size. */
static size_t take_back(struct store *store, size_t start)
{
    size_t size = store->unwritten.size - start;

    store->unwritten.size = start;
    return size;
}

static void note_flow(struct keeper *keeper, const struct flow *flow, enum keeper_change change)
{
    struct store *store = store_of(keeper);
    size_t start = store->unwritten.size;
    size_t old_size = 0;

    state_records_write_flow(&store->unwritten, flow);
    if (change == KEEPER_REMOVED) {
        old_size = take_back(store, start);
        state_records_write_flow_gone(&store->unwritten, flow);
    }
    count_change(store, change, start, old_size);
}

/* Replaces the records from `start` on, which are of what is removed. */
static void write_removal(struct store *store, size_t start, enum state_record kind, uint32_t id)
{
    size_t old_size = take_back(store, start);

    write_u8(&store->unwritten, kind);
    write_u32(&store->unwritten, id);
    count_change(store, KEEPER_REMOVED, start, old_size);
}

static void note_group(struct keeper *keeper, const struct group *group, enum keeper_change change)
{
    struct store *store = store_of(keeper);
    const struct group *each =
        group ? group : TAILQ_FIRST(&store->state->datapath->fabric.tables->groups.in_order);
    size_t start = store->unwritten.size;

    for (; each; each = group ? NULL : TAILQ_NEXT(each, siblings))
        state_records_write_group(&store->unwritten, each);
    if (change == KEEPER_REMOVED)
        write_removal(store, start, STATE_GROUP_GONE, group ? group->id : GROUP_ID_ALL);
    else
        count_change(store, change, start, 0);
}

static void note_meter(struct keeper *keeper, const struct meter *meter, enum keeper_change change)
{
    struct store *store = store_of(keeper);
    const struct meter *each =
        meter ? meter : TAILQ_FIRST(&store->state->datapath->fabric.tables->meters.in_order);
    size_t start = store->unwritten.size;

    for (; each; each = meter ? NULL : TAILQ_NEXT(each, siblings))
        state_records_write_meter(&store->unwritten, each);
    if (change == KEEPER_REMOVED)
        write_removal(store, start, STATE_METER_GONE, meter ? meter->id : METER_ID_ALL);
    else
        count_change(store, change, start, 0);
}

static void note_configuration(struct keeper *keeper)
{
    struct store *store = store_of(keeper);

    store->has_new_configuration = true;
    count_change(store, KEEPER_CHANGED, store->unwritten.size, 0);
}

static void begin(struct keeper *keeper)
{
    struct store *store = store_of(keeper);

    store->before_transaction = store->noted;
    store->size_before_transaction = store->unwritten.size;
}

static void abort_transaction(struct keeper *keeper)
{
    struct store *store = store_of(keeper);

    store->noted = store->before_transaction;
    store->unwritten.size = store->size_before_transaction;
}

static bool restore(struct store *store, const uint8_t *contents, struct error *error)
{
    const struct tables *tables = store->state->datapath->fabric.tables;
    struct state_file *file = &store->file;
    struct state_replay_outcome outcome;
    char *name = NULL;
    size_t n_needed;
    bool good;

    if (!state_replay(contents, file->size, store->state, &outcome, error)) {
        struct error cause = *error;

        return ERROR_SET(error,
                         "%s: %s; it is left as it is, so put a copy back, or move it away to start empty",
                         file->path, cause.text);
    }
    n_needed = state_records_count_all(tables);
    if (outcome.n_records > n_needed)
        store->noted.waste = file->size / outcome.n_records * (outcome.n_records - n_needed);
    LOG_INFO("restored %zu flows, %zu groups and %zu meters from %s", tables_count_flows(tables),
             (size_t)tables->groups.by_id.count, (size_t)tables->meters.by_id.count, file->path);
    if (outcome.sound_size == file->size)
        return true;
    good = state_file_set_aside(file, &name, error);
    if (good)
        LOG_WARNING(
            "%s has a torn end of %zu bytes, which no barrier had acknowledged; the file is kept as %s",
            file->path, file->size - outcome.sound_size, name);
    free(name);
    return good;
}

static void destroy(struct store *store)
{
    tables_set_keeper(store->state->datapath->fabric.tables, NULL);
    if (store->writer)
        state_writer_stop(store->writer);
    state_file_close(&store->file);
    event_free(store->timer);
    free(store->unwritten.bytes);
    free(store);
}

struct store *store_open(struct event_base *loop, const char *folder, struct switch_state *state,
                         struct error *error)
{
    static const struct keeper keeper = {
        has_room, note_flow,         note_group, note_meter, note_configuration,
        begin,    abort_transaction, await,      flush};
    struct store *store = memory_zeroed(sizeof *store);
    uint8_t *contents;
    bool good;

    *store = (struct store){keeper, state, .timer = memory_checked(evtimer_new(loop, on_timer, store))};
    good = state_file_open(&store->file, folder, &contents, error) &&
           (contents ? restore(store, contents, error)
                     : state_file_replace(&store->file, &(struct writer){0}, error)) &&
           (store->writer = state_writer_start(loop, &store->file, on_done, store, error));
    free(contents);
    if (!good) {
        destroy(store);
        return NULL;
    }
    store->file_size = store->file.size;
    tables_set_keeper(state->datapath->fabric.tables, &store->keeper);
    timer_restart(store->timer, GATHER_MS); /* for a file that is torn, or mostly waste */
    return store;
}

bool store_close(struct store *store, struct error *error)
{
    bool good = flush(&store->keeper, error);

    destroy(store);
    return good || ERROR_WRAP(error, "the last changes are lost");
}

json_t *store_describe(const struct store *store)
{
    const char *trouble = store->has_failed ? store->failure.text : "the disk is full; make room";
    bool is_full = state_file_room(&store->file) < SPARE_ROOM + STATE_RECORD_MAX_SIZE;

    return json_pack("{so sI sI so}", "file", control_socket_string(store->file.path), "bytes",
                     (json_int_t)store->file_size, "unstored_changes",
                     (json_int_t)(store->noted.n_changes - store->n_stored), "error",
                     store->has_failed || is_full ? control_socket_string(trouble) : json_null());
}
