#include "root/controllers.h"

#include "lib/control_socket.h"
#include "lib/log.h"
#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/timer.h"

#define CHECK_MS 500
#define SILENCE_NS                                                                                       \
    (3 * NS_PER_SECOND)              /* after which a connection that has had no answer counts as failed \
                                      */
#define GRACE_NS (2 * NS_PER_SECOND) /* so that a quick restart moves no switch */

/* Longer than a switch's back-off. When no switch has tried for so long, the controller gets a new chance. */
#define MEMORY_NS (15 * NS_PER_SECOND)

static void judge(struct controller *controller, uint64_t now)
{
    struct relay_census census = relay_take_census(&controller->relays);
    uint64_t *failed_at = &controller->relays.failed_at;
    bool was_dead = controller->is_dead;

    if (census.waiting_since < now - SILENCE_NS)
        *failed_at = now;
    if (census.n_answered > 0 || now > *failed_at + MEMORY_NS)
        *failed_at = controller->failing_since = 0;
    else if (!controller->failing_since)
        controller->failing_since = *failed_at;
    controller->is_dead = controller->failing_since && now >= controller->failing_since + GRACE_NS;
    if (controller->is_dead && !was_dead)
        LOG_WARNING("the controller %s does not answer", controller->target.text);
    else if (was_dead && census.n_answered > 0)
        LOG_INFO("the controller %s answers again", controller->target.text);
}

static void on_check(int fd, short events, void *context)
{
    struct controllers *controllers = context;
    bool are_dead = true;

    for (unsigned i = 0; i < controllers->count; i++) {
        judge(controllers->items[i], clock_now_ns());
        are_dead &= controllers->items[i]->is_dead;
    }
    root_set_controllers(controllers->root, controllers->count, are_dead);
    agent_poke(controllers->agent);
    if (controllers->count > 0)
        timer_restart(controllers->check, CHECK_MS);
}

void controllers_init(struct controllers *controllers, struct agent *agent, struct root *root)
{
    *controllers = (struct controllers){
        agent, root, memory_checked(evtimer_new(agent_loop(agent), on_check, controllers))};
}

static void destroy(struct controller *controller)
{
    relay_stop_all(&controller->relays);
    dialer_release(&controller->dialer);
    free(controller);
}

void controllers_release(struct controllers *controllers)
{
    for (unsigned i = 0; i < controllers->count; i++)
        destroy(controllers->items[i]);
    event_free(controllers->check);
}

/* The switches notice that their streams have ended, and ask again. */
void controllers_set(struct controllers *controllers, const struct controller_targets *targets)
{
    for (unsigned i = 0; i < MAX(controllers->count, targets->count); i++) {
        struct controller *old = i < controllers->count ? controllers->items[i] : NULL;
        struct controller *fresh;

        if (old && i < targets->count && strcmp(old->target.text, targets->items[i].text) == 0)
            continue;
        if (old) {
            relay_end_all(&old->relays);
            destroy(old);
        }
        if (i >= targets->count)
            continue;
        controllers->items[i] = fresh = memory_zeroed(sizeof *fresh);
        fresh->target = targets->items[i];
        dialer_init(&fresh->dialer, agent_loop(controllers->agent), &fresh->target);
    }
    controllers->count = targets->count;
    on_check(-1, 0, controllers);
}

/* The first that has not failed, or else the one that failed longest ago. */
static struct controller *choose(const struct controllers *controllers)
{
    struct controller *best = controllers->items[0];

    for (unsigned i = 1; i < controllers->count; i++) {
        if (controllers->items[i]->relays.failed_at < best->relays.failed_at)
            best = controllers->items[i];
    }
    return best;
}

/* TLS runs from the switch to the controller, so here an ssl: target is like any other. */
bool controllers_connect(struct controllers *controllers, struct etdp_stream *stream, int index)
{
    struct controller *controller;
    struct bufferevent *socket;

    if (controllers->count == 0) {
        LOG_WARNING("switch %s asks for a controller; give --controller", mac_to_text(stream->node).text);
        return false;
    }
    controller = index == DOWNLINKS_ANY_CONTROLLER ? choose(controllers) : controllers->items[index];
    socket =
        memory_checked(bufferevent_socket_new(agent_loop(controllers->agent), -1, BEV_OPT_CLOSE_ON_FREE));
    relay_start(&controller->relays, controllers->agent, stream, socket, controller->target.text);
    if (!dialer_connect(&controller->dialer, socket))
        bufferevent_trigger_event(socket, BEV_EVENT_ERROR, 0);
    return true;
}

struct description {
    const struct controllers *controllers;
    json_t *rows;
};

static void describe(struct agent *agent, void *context)
{
    const struct controllers *controllers = ((struct description *)context)->controllers;
    json_t *rows = ((struct description *)context)->rows;

    for (unsigned i = 0; i < controllers->count; i++) {
        const struct controller *controller = controllers->items[i];
        unsigned n_answered = relay_take_census(&controller->relays).n_answered;
        const char *state = controller->is_dead ? "dead" : "unknown";

        json_array_append_new(rows, json_pack("{so ss si}", "target",
                                              control_socket_string(controller->target.text), "state",
                                              n_answered > 0 ? "up" : state, "connections", n_answered));
    }
}

json_t *controllers_describe(const struct controllers *controllers)
{
    struct description description = {controllers, json_array()};

    agent_call(controllers->agent, describe, &description);
    return description.rows;
}

void controllers_write_metrics(const struct controllers *controllers, struct metrics *metrics)
{
    json_t *rows = controllers_describe(controllers);
    json_t *row;
    size_t i;

    metrics_start(metrics, "knit_root_controller_dead",
                  "Whether the controller has stopped answering the switches.");
    json_array_foreach (rows, i, row)
        metrics_add(metrics, METRICS_LABELS({"target", json_string_value(json_object_get(row, "target"))}),
                    strcmp(json_string_value(json_object_get(row, "state")), "dead") == 0);
    json_decref(rows);
}
