#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "node/box.h"
#include "root/controllers.h"
#include "root/event_publisher.h"
#include "root/fault_commands.h"
#include "root/node_calls.h"
#include "root/root.h"
#include "root/root_metrics.h"
#include "root/root_settings.h"
#include "root/web.h"

struct station {
    struct box box;
    struct root_settings *settings;
    struct event_publisher *publisher;
    struct node_calls *calls;
    struct surveyor *surveyor; /* or NULL */
    struct web *web;           /* or NULL */

    /* The agent's thread has these. */
    struct root root;
    struct controllers controllers;
};

static struct tracker *tracker_of(void *station)
{
    return event_publisher_tracker(((struct station *)station)->publisher);
}

static void on_view(void *station, struct view *view)
{
    event_publisher_post_view(((struct station *)station)->publisher, view);
}

static void on_failure(void *station, const struct etdp_summary *node)
{
    event_publisher_post_failure(((struct station *)station)->publisher, node->id, node->failed_port);
}

static void on_twin(void *station, uint64_t id)
{
    LOG_WARNING("two nodes seem to have the ID %s; give one another --id", mac_to_text(id).text);
}

static bool on_stream(void *station, struct etdp_stream *stream, int controller)
{
    return controllers_connect(&((struct station *)station)->controllers, stream, controller);
}

static void move_in(struct agent *agent, void *context)
{
    static const struct root_host host = {on_view, on_failure, on_twin, on_stream};
    struct station *station = context;

    root_init(&station->root, &agent_node(agent)->etdp, &host, station);
    controllers_init(&station->controllers, agent, &station->root);
    controllers_set(&station->controllers, &station->settings->controllers);
}

static void move_out(struct agent *agent, void *context)
{
    struct station *station = context;

    root_release(&station->root);
    controllers_release(&station->controllers);
}

static void change_controllers(struct agent *agent, void *context)
{
    struct station *station = context;

    controllers_set(&station->controllers, &station->settings->controllers);
}

static bool reload(void *context, struct error *error)
{
    static const char *const changeable[] = {"iface", "controller", "expect", AGENT_CHANGEABLE_OPTIONS, NULL};
    struct station *station = context;
    const struct root_settings *own = station->settings;
    struct root_settings fresh = {0};
    bool good =
        root_settings_parse(&fresh, own->box.given.argc, own->box.given.argv, error) == OPTIONS_PARSED &&
        box_adopt(&station->box, &fresh.box, changeable, error);

    if (good && own->box.agent.node.runs_etdp) {
        station->settings->controllers = fresh.controllers;
        agent_call(station->box.agent, change_controllers, station);
    }
    if (good)
        tracker_expect(tracker_of(station), &fresh.expected);
    root_settings_release(&fresh);
    return good;
}

static json_t *show(void *context, struct control_call *call)
{
    struct station *station = context;
    json_t *status = box_show(&station->box, call);

    if (station->settings->controllers.count > 0)
        json_object_set_new(status, "controllers", controllers_describe(&station->controllers));
    if (station->surveyor)
        surveyor_describe(station->surveyor, status);
    return status;
}

static json_t *show_topology(void *station, struct control_call *call)
{
    return event_publisher_topology(((struct station *)station)->publisher);
}

static json_t *stream_events(void *station, struct control_call *call)
{
    call->stream = event_publisher_subscribe(((struct station *)station)->publisher);
    return json_object();
}

static json_t *show_faults(void *station, struct control_call *call)
{
    return fault_commands_list(tracker_of(station));
}

static json_t *show_history(void *station, struct control_call *call)
{
    return fault_commands_history(tracker_of(station), call);
}

static json_t *show_inventory(void *station, struct control_call *call)
{
    return fault_commands_inventory(tracker_of(station));
}

static json_t *forget(void *station, struct control_call *call)
{
    return fault_commands_forget(tracker_of(station), call);
}

static const struct control_command commands[] = {
    {"show", show, 0, 0, .only_reads = true},
    {"agents", show, 0, 0, .only_reads = true},
    {"topology", show_topology, 0, 0, .only_reads = true},
    {"events", stream_events, 0, 0, .only_reads = true},
    {"faults", show_faults, 0, 0, .only_reads = true},
    {"history", show_history, 0, 0, .only_reads = true},
    {"inventory", show_inventory, 0, 0, .only_reads = true},
    {"forget", forget, 1, 2},
    BOX_COMMAND_ROWS,
    {0},
};

static void write_metrics(void *context, struct metrics *metrics)
{
    const struct station *station = context;

    root_metrics_write(station->box.agent, station->publisher, station->surveyor, metrics);
    if (station->settings->controllers.count > 0)
        controllers_write_metrics(&station->controllers, metrics);
}

static bool start_tracker(struct station *station, struct error *error)
{
    struct root_settings *settings = station->settings;
    struct tracker_settings tracking = {station->box.id, settings->surveyor.period_ms, settings->state_path};

    if (!tracker_start(tracker_of(station), &tracking, error))
        return ERROR_WRAP(error, "--state-dir");
    tracker_expect(tracker_of(station), &settings->expected);
    return true;
}

static bool open_station(struct station *station, struct error *error)
{
    const struct surveyor_settings *surveying = &station->settings->surveyor;
    struct box *box = &station->box;

    if (!box_open(box, &station->settings->box, ETDP_KIND_ROOT, error))
        return false;
    box->more_metrics = write_metrics;
    station->publisher = event_publisher_create(box->daemon.loop, error);
    if (!station->publisher || !start_tracker(station, error))
        return false;
    station->calls =
        node_calls_create(box, station->publisher, &station->root, station->settings->node_metrics_seconds);
    if (surveying->n_targets > 0 || surveying->uses_own_ports) {
        station->surveyor = surveyor_create(box->daemon.loop, surveying, box->id, station->publisher, error);
        if (!station->surveyor)
            return false;
        box->watcher = surveyor_watcher(station->surveyor);
    }
    if (station->settings->http.size) {
        station->web = web_open(box->daemon.loop, &station->settings->http, station->publisher, error);
        return station->web;
    }
    return true;
}

static void close_station(struct station *station)
{
    daemon_close_control(&station->box.daemon);
    node_calls_destroy(station->calls);
    if (station->publisher)
        tracker_stop(tracker_of(station));
    if (station->web)
        web_close(station->web);
    if (station->surveyor)
        surveyor_destroy(station->surveyor);
    if (station->publisher)
        event_publisher_destroy(station->publisher);
    box_close(&station->box);
}

static bool serve(struct station *station, struct error *error)
{
    bool has_tree = station->settings->box.agent.node.runs_etdp;
    bool good;

    if (has_tree)
        agent_call(station->box.agent, move_in, station);
    station->box.daemon.reload = reload;
    station->box.daemon.context = station;
    good = box_serve(&station->box, ROOT_SETTINGS_PROGRAM, commands, error);
    if (has_tree)
        agent_call(station->box.agent, move_out, station);
    return good;
}

static bool run(struct root_settings *settings, struct error *error)
{
    struct station station = {.settings = settings};
    bool good = open_station(&station, error) && serve(&station, error);

    close_station(&station);
    return good;
}

int main(int argc, char **argv)
{
    struct root_settings settings = {0};
    struct error error;
    enum options_outcome outcome = root_settings_parse(&settings, argc, argv, &error);
    int status = daemon_conclude(outcome, outcome == OPTIONS_PARSED && !run(&settings, &error), &error);

    root_settings_release(&settings);
    return status;
}
