#include "root/surveyor.h"

#include "lib/clock.h"
#include "lib/listener.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "node/agent_status.h"
#include "node/attached_status.h"
#include "root/survey_sockets.h"

#define POST_DELAY_MS 10 /* in which a round's replies gather */
#define FAREWELL_MS 1000

struct door {
    struct surveyor *surveyor;
    const struct target *target;
    struct listener *listener;
};

struct surveyor {
    struct event_base *loop;
    const struct surveyor_settings *settings;
    struct event_publisher *publisher;
    struct tls *tls;
    struct door doors[SURVEYOR_MAX_LISTENERS];
    struct hddp_survey survey;
    struct survey_channels channels;
    struct survey_sockets sockets;
    struct event *due;
    struct event *post;
    uint64_t n_changes_posted;
    struct agent *agent; /* or NULL */
};

static void chart_own_machine(struct surveyor *surveyor)
{
    struct ip_addresses addresses;
    unsigned count;
    struct attached_device *devices = attached_status_copy(surveyor->agent, &count, &addresses);

    hddp_survey_set_attached(&surveyor->survey, &surveyor->sockets.surveyed, &addresses, devices, count);
    free(devices);
}

static void on_due(int fd, short events, void *context)
{
    struct surveyor *surveyor = context;
    uint32_t round = surveyor->survey.round;
    uint64_t now = clock_now_ns();

    surveyor->survey.calendar_offset_ns = clock_calendar_ns() - now;
    timer_restart(surveyor->due, howmany(hddp_survey_run(&surveyor->survey, now) - now, NS_PER_MS));
    if (surveyor->agent && surveyor->survey.round != round)
        chart_own_machine(surveyor);
    if (surveyor->survey.chart.n_changes != surveyor->n_changes_posted)
        timer_start_if_idle(surveyor->post, POST_DELAY_MS);
}

static void on_post(int fd, short events, void *context)
{
    struct surveyor *surveyor = context;

    surveyor->n_changes_posted = surveyor->survey.chart.n_changes;
    event_publisher_post_chart(surveyor->publisher, &surveyor->survey.chart, surveyor->channels.root_id);
}

static void on_accept(void *context, int fd)
{
    const struct door *door = context;
    struct surveyor *surveyor = door->surveyor;

    survey_channels_accept(&surveyor->channels,
                           door->target->uses_tls ? tls_open_stream(surveyor->tls, surveyor->loop, fd, true)
                                                  : memory_checked(bufferevent_socket_new(
                                                        surveyor->loop, fd, BEV_OPT_CLOSE_ON_FREE)),
                           door->target->text);
}

static bool open_doors(struct surveyor *surveyor, struct error *error)
{
    const struct surveyor_settings *settings = surveyor->settings;

    if (settings->uses_tls && !(surveyor->tls = tls_create(&settings->tls, error)))
        return false;
    for (unsigned i = 0; i < settings->n_targets; i++) {
        struct door *door = &surveyor->doors[i];

        *door = (struct door){surveyor, &settings->targets[i]};
        door->listener = listener_open(surveyor->loop, door->target, on_accept, door, error);
        if (!door->listener)
            return ERROR_WRAP(error, "--listen");
    }
    return true;
}

struct surveyor *surveyor_create(struct event_base *loop, const struct surveyor_settings *settings,
                                 uint64_t root_id, struct event_publisher *publisher, struct error *error)
{
    struct surveyor *surveyor = memory_zeroed(sizeof *surveyor);

    *surveyor = (struct surveyor){loop, settings, publisher,
                                  .due = memory_checked(evtimer_new(loop, on_due, surveyor)),
                                  .post = memory_checked(evtimer_new(loop, on_post, surveyor))};
    hddp_survey_init(&surveyor->survey, mac_random(), settings->period_ms);
    if (settings->keys)
        surveyor->survey.keys = settings->keys;
    surveyor->channels = (struct survey_channels){&surveyor->survey, surveyor->due, root_id};
    surveyor->sockets = (struct survey_sockets){&surveyor->survey, surveyor->due};
    if (settings->uses_own_ports)
        survey_sockets_open(&surveyor->sockets, root_id);
    if (open_doors(surveyor, error))
        return surveyor;
    surveyor_destroy(surveyor);
    return NULL;
}

static void note_time_up(int fd, short events, void *is_time_up)
{
    *(bool *)is_time_up = true;
}

static void take_flows_back(struct surveyor *surveyor)
{
    bool is_time_up = false;
    struct event *timer = memory_checked(evtimer_new(surveyor->loop, note_time_up, &is_time_up));

    timer_restart(timer, FAREWELL_MS);
    survey_channels_withdraw(&surveyor->channels);
    while (surveyor->channels.count > 0 && !is_time_up)
        event_base_loop(surveyor->loop, EVLOOP_ONCE);
    event_free(timer);
}

void surveyor_destroy(struct surveyor *surveyor)
{
    for (unsigned i = 0; i < SURVEYOR_MAX_LISTENERS && surveyor->doors[i].listener; i++)
        listener_close(surveyor->doors[i].listener);
    take_flows_back(surveyor);
    survey_channels_close(&surveyor->channels);
    survey_sockets_close(&surveyor->sockets);
    event_publisher_post_chart(surveyor->publisher, NULL, 0);
    hddp_survey_release(&surveyor->survey);
    if (surveyor->tls)
        tls_destroy(surveyor->tls);
    event_free(surveyor->due);
    event_free(surveyor->post);
    free(surveyor);
}

void surveyor_follow_agent(struct surveyor *surveyor, struct agent *agent)
{
    surveyor->agent = surveyor->settings->uses_own_ports ? agent : NULL;
}

struct box_watcher surveyor_watcher(struct surveyor *surveyor)
{
    return (struct box_watcher){surveyor->settings->uses_own_ports ? survey_sockets_follow : NULL,
                                &surveyor->sockets};
}

const struct survey_channels *surveyor_channels(const struct surveyor *surveyor)
{
    return &surveyor->channels;
}

void surveyor_describe(const struct surveyor *surveyor, json_t *status)
{
    const struct survey_channels *channels = &surveyor->channels;
    json_t *hddp =
        json_pack("{sI sI sI sI}", "rounds", (json_int_t)surveyor->survey.round, "flow_mods",
                  (json_int_t)channels->n_flow_mods, "packet_outs", (json_int_t)channels->n_packet_outs,
                  "packet_ins", (json_int_t)channels->n_packet_ins);

    json_object_update_new(hddp, agent_status_hddp_counters(&surveyor->survey.counters));
    json_object_set_new(status, "hddp", hddp);
    json_object_set_new(status, "switches", survey_channels_describe(channels));
}
