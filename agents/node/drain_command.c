#include "node/drain_command.h"

#include "lib/memory.h"
#include "lib/timer.h"

#define POLL_MS 10
#define PATIENCE_NS (10 * NS_PER_SECOND)
#define SETTLING_NS (100 * NS_PER_MS) /* for the root to hear of the last move, and for queues to empty */

struct drain {
    struct control_stream stream;
    struct agent *agent;
    char *word;
    json_t *result;
    uint64_t give_up_at;
    uint64_t clear_since; /* or 0 */
    bool was_drained;

    /* What the agent's thread has found. */
    bool has_port;
    bool is_drained;
    bool is_in_tree;
    bool is_unanswered;
    bool has_neighbour;
    bool has_old_neighbour;
};

static void look_at_link(struct drain *drain, const struct etdp *etdp, const struct etdp_port *port)
{
    if (!port->link.has_neighbour)
        return;
    drain->has_neighbour = true;
    drain->has_old_neighbour |= !port->seen.mtu;
    drain->is_in_tree |= port == etdp->parent || port->seen.is_child;
    drain->is_unanswered |= !port->told.drains || port->link.awaited;
}

static void look(struct agent *agent, void *context)
{
    struct drain *drain = context;
    const struct node_port *port = agent_find_port(agent, drain->word);
    const struct node_port *neighbour;

    drain->has_port = port;
    drain->is_in_tree = drain->is_unanswered = drain->has_neighbour = drain->has_old_neighbour = false;
    if (!port)
        return;
    drain->is_drained = port->etdp.is_drained;
    look_at_link(drain, &port->node->etdp, &port->etdp);
    TAILQ_FOREACH (neighbour, &port->segment.neighbours, siblings)
        look_at_link(drain, &port->node->etdp, &neighbour->etdp);
}

static void set(struct agent *agent, void *context)
{
    struct drain *drain = context;
    struct node_port *port = agent_find_port(agent, drain->word);

    drain->has_port = port;
    if (!port)
        return;
    drain->was_drained = port->etdp.is_drained;
    node_set_drained(port, drain->is_drained);
    drain->is_drained = port->etdp.is_drained_by_neighbour;
}

static const char *find_failure(struct drain *drain, uint64_t now)
{
    if (!drain->has_port || !drain->is_drained)
        return "the port was removed or undrained meanwhile";
    if (now < drain->give_up_at)
        return NULL;
    drain->is_drained = drain->was_drained;
    agent_call(drain->agent, set, drain);
    return drain->is_in_tree
               ? "the control tree has found no other way than this link, so nothing has changed; "
                 "add or mend a link, and check that the root is of this release"
               : "the neighbour does not answer, so nothing has changed; try again";
}

static json_t *next_item(struct control_stream *stream, bool *is_finished)
{
    struct drain *drain = CONTAINER_OF(stream, struct drain, stream);
    uint64_t now = clock_now_ns();

    agent_call(drain->agent, look, drain);
    if (drain->is_in_tree || drain->is_unanswered || !drain->is_drained || !drain->has_port) {
        drain->clear_since = 0;
        stream->failure = find_failure(drain, now);
    } else if (!drain->clear_since) {
        drain->clear_since = now;
    }
    *is_finished = stream->failure || (drain->clear_since && now >= drain->clear_since + SETTLING_NS);
    json_object_set_new(
        drain->result, "other_end",
        json_string(drain->has_neighbour && !drain->has_old_neighbour ? "drained" : "not drained"));
    if (!*is_finished)
        timer_restart(stream->wake, POLL_MS);
    return NULL;
}

static void destroy(struct control_stream *stream)
{
    struct drain *drain = CONTAINER_OF(stream, struct drain, stream);

    json_decref(drain->result);
    free(drain->word);
    free(drain);
}

/* NULL if there is no such port. */
static struct drain *start(struct agent *agent, bool is_drained, struct control_call *call)
{
    struct drain *drain = memory_zeroed(sizeof *drain);

    *drain = (struct drain){{next_item, destroy, .ends_soon = true},
                            agent,
                            memory_format("%s", control_call_argument(call, 0)),
                            .give_up_at = clock_now_ns() + PATIENCE_NS,
                            .is_drained = is_drained};
    agent_call(agent, set, drain);
    if (drain->has_port)
        return drain;
    error_format(&call->error, "there is no port '%.80s'; give a number or name from knitctl agents",
                 drain->word);
    destroy(&drain->stream);
    return NULL;
}

json_t *drain_command_drain(struct agent *agent, struct control_call *call)
{
    struct drain *drain = start(agent, true, call);

    if (!drain)
        return NULL;
    drain->result = json_pack("{ss}", "this_end", "drained");
    call->stream = &drain->stream;
    return json_incref(drain->result);
}

json_t *drain_command_undrain(struct agent *agent, struct control_call *call)
{
    struct drain *drain = start(agent, false, call);
    bool good = drain && (drain->was_drained || !drain->is_drained ||
                          ERROR_SET(&call->error, "the link was drained at its other end; undrain it there"));

    if (drain)
        destroy(&drain->stream);
    return good ? json_object() : NULL;
}
