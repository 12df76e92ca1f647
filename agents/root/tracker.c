#include "root/tracker.h"

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "root/diagnosis.h"
#include "root/registry_file.h"
#include "root/state_folder.h"

#define REST_FACTOR 10 /* so a large map takes under a tenth of the thread */
#define MAX_UNSETTLED_MS 1000
#define MAX_SAVE_REST_MS 5000
#define SAVE_RETRY_MS 1000
#define LEAST_AWAIT_MS 10000
#define AWAITED_PERIODS 2

/* Times are monotonic, in milliseconds. */
struct tracker {
    tracker_source_fn *source;
    void *context;
    struct registry *registry;
    struct expected expected;
    uint64_t checked_revision; /* against the expected devices */
    struct mac_text root_id;
    bool is_running;

    struct event *update;
    bool is_behind;
    uint64_t rests_until;
    uint64_t unsettled_from; /* the first change since the last diagnosis, or CLOCK_NEVER */
    uint64_t diagnose_at;

    struct state_folder *folder; /* or NULL */
    struct event *save;
    uint64_t saved_revision;
    uint64_t save_rests_until;
    bool is_failing;
};

struct registry_time tracker_now(void)
{
    return (struct registry_time){clock_now_ns() / NS_PER_MS, (int64_t)(clock_calendar_ns() / NS_PER_MS)};
}

static void set_timer(struct event *timer, uint64_t at)
{
    uint64_t now = tracker_now().monotonic_ms;

    if (at == CLOCK_NEVER)
        evtimer_del(timer);
    else
        timer_restart(timer, at > now ? (unsigned)(at - now) : 0);
}

static uint64_t rest_for_work_since(uint64_t start_ns)
{
    return (clock_now_ns() - start_ns) * REST_FACTOR / NS_PER_MS;
}

bool tracker_save(struct tracker *tracker, struct error *error)
{
    uint64_t start_ns = clock_now_ns();
    uint64_t rest_ms;
    char *text;
    bool good;

    if (!tracker->folder)
        return true;
    text = registry_file_encode(tracker->registry, tracker_now().unix_ms);
    good = state_folder_write(tracker->folder, text, error);
    free(text);
    if (good && tracker->is_failing)
        LOG_INFO("%s has been written again", state_folder_path(tracker->folder));
    else if (!good && !tracker->is_failing)
        LOG_ERROR("%s. Until then a restart loses the latest changes", error->text);
    tracker->is_failing = !good;
    if (good)
        tracker->saved_revision = tracker->registry->revision;
    rest_ms = rest_for_work_since(start_ns);
    tracker->save_rests_until =
        tracker_now().monotonic_ms + MAX(MIN(rest_ms, MAX_SAVE_REST_MS), good ? 0 : SAVE_RETRY_MS);
    set_timer(tracker->save, good ? CLOCK_NEVER : tracker->save_rests_until);
    return good;
}

static void on_save(int fd, short events, void *tracker)
{
    struct error error;

    tracker_save(tracker, &error);
}

static void schedule(struct tracker *tracker)
{
    set_timer(tracker->update, MAX(tracker->is_behind ? 0 : tracker->diagnose_at, tracker->rests_until));
}

/* A diagnosis waits until the map has been still for a moment, but not for ever. */
static void observe(struct tracker *tracker, struct registry_time now)
{
    tracker->is_behind = false;
    if (!registry_observe(tracker->registry, tracker->source(tracker->context), now))
        return;
    diagnosis_welcome_new(tracker->registry, now);
    tracker->unsettled_from = MIN(tracker->unsettled_from, now.monotonic_ms);
    tracker->diagnose_at =
        MIN(now.monotonic_ms + DIAGNOSIS_SETTLE_MS, tracker->unsettled_from + MAX_UNSETTLED_MS);
}

struct registry *tracker_catch_up(struct tracker *tracker)
{
    struct registry *registry = tracker->registry;
    struct registry_time now = tracker_now();
    uint64_t start_ns = clock_now_ns();
    bool has_work = tracker->is_behind || now.monotonic_ms >= tracker->diagnose_at;

    if (!tracker->is_running)
        return registry;
    if (tracker->is_behind)
        observe(tracker, now);
    if (now.monotonic_ms >= tracker->diagnose_at) {
        tracker->unsettled_from = CLOCK_NEVER;
        tracker->diagnose_at = diagnosis_run(registry, tracker->root_id.text, now);
    }
    if (tracker->checked_revision != registry->revision)
        expected_check(&tracker->expected, registry, now.unix_ms);
    tracker->checked_revision = registry->revision;
    if (has_work)
        tracker->rests_until = tracker_now().monotonic_ms + rest_for_work_since(start_ns);
    schedule(tracker);
    if (tracker->folder && tracker->saved_revision != registry->revision &&
        tracker->unsettled_from == CLOCK_NEVER)
        set_timer(tracker->save, tracker->save_rests_until);
    return registry;
}

static void on_update(int fd, short events, void *tracker)
{
    tracker_catch_up(tracker);
}

void tracker_note_change(struct tracker *tracker)
{
    tracker->is_behind = true;
    if (tracker->is_running)
        schedule(tracker);
}

struct tracker *tracker_create(struct event_base *loop, tracker_source_fn *source, void *context)
{
    struct tracker *tracker = memory_zeroed(sizeof *tracker);

    *tracker = (struct tracker){.source = source,
                                .context = context,
                                .registry = registry_create(tracker_now()),
                                .update = memory_checked(evtimer_new(loop, on_update, tracker)),
                                .save = memory_checked(evtimer_new(loop, on_save, tracker)),
                                .unsettled_from = CLOCK_NEVER};
    return tracker;
}

void tracker_destroy(struct tracker *tracker)
{
    if (tracker->folder)
        state_folder_close(tracker->folder);
    event_free(tracker->update);
    event_free(tracker->save);
    expected_release(&tracker->expected);
    registry_destroy(tracker->registry);
    free(tracker);
}

static bool restore(struct tracker *tracker, const struct tracker_settings *settings, struct error *error)
{
    struct registry *restored;
    char *text;
    size_t size;

    tracker->folder = state_folder_open(settings->state_path, error);
    if (!tracker->folder || !state_folder_read(tracker->folder, &text, &size, error))
        return false;
    if (!text)
        return true;
    restored = registry_file_decode(text, size, tracker_now(), error);
    free(text);
    if (!restored)
        return ERROR_WRAP(error, "%s", state_folder_path(tracker->folder));
    restored->awaits_until =
        tracker_now().monotonic_ms + MAX(LEAST_AWAIT_MS, (uint64_t)AWAITED_PERIODS * settings->period_ms);
    registry_destroy(tracker->registry);
    tracker->registry = restored;
    return true;
}

bool tracker_start(struct tracker *tracker, const struct tracker_settings *settings, struct error *error)
{
    struct registry *registry;

    if (settings->state_path && !restore(tracker, settings, error))
        return false;
    registry = tracker->registry;
    history_add(&registry->history, registry->started.unix_ms, "root-started",
                json_string("the root has started"), NULL);
    registry->revision++;
    tracker->root_id = mac_to_text(settings->root_id);
    tracker->is_running = true;
    tracker_note_change(tracker);
    return true;
}

void tracker_stop(struct tracker *tracker)
{
    struct error error;

    /* A root that failed before it looked at its map leaves the file as it was. */
    if (tracker->is_running && tracker->registry->n_maps > 0)
        tracker_save(tracker, &error);
    tracker->is_running = false;
    evtimer_del(tracker->update);
    evtimer_del(tracker->save);
}

void tracker_expect(struct tracker *tracker, struct expected *fresh)
{
    expected_replace(&tracker->expected, fresh);
    tracker->registry->revision++;
    tracker_note_change(tracker);
}

const struct expected *tracker_expected(const struct tracker *tracker)
{
    return &tracker->expected;
}

bool tracker_is_failing_to_save(const struct tracker *tracker)
{
    return tracker->is_failing;
}
