#include "root/node_calls.h"

#include <errno.h>
#include <fcntl.h>

#include "lib/memory.h"
#include "root/command_route.h"
#include "root/node_lookup.h"
#include "root/node_metrics.h"

struct node_calls {
    struct box *box;
    struct event_publisher *publisher;
    struct node_metrics *metrics; /* or NULL */
};

static bool check_reach(const struct node_calls *calls, json_t *node, const char *word, struct error *error)
{
    if (calls->box->remote && json_is_true(json_object_get(node, "takes_commands")))
        return true;
    if (json_object_get(node, "parent"))
        return ERROR_SET(error, "node %s runs an old release, which takes no remote commands; upgrade it",
                         word);
    return ERROR_SET(error, "node %s is not in a control tree, so no command can reach it; run eTDP on it",
                     word);
}

static bool hand_over(const struct node_calls *calls, json_t *node, struct control_call *call)
{
    const char *text = json_string_value(json_object_get(node, "id"));
    uint64_t id = 0;
    bool has_id = text && mac_from_text(text, &id, &call->error);
    int socket;

    if (has_id && id == calls->box->id)
        return true;
    if (!check_reach(calls, node, control_call_argument(call, 0), &call->error) || !has_id)
        return false;
    if (call->connection < 0)
        return ERROR_SET(&call->error, "a request came behind connect; wait for its reply first");
    socket = fcntl(call->connection, F_DUPFD_CLOEXEC, 0);
    if (socket < 0)
        return ERROR_SET(&call->error,
                         "cannot pass the connection on: %s; raise the root's limit on open files",
                         strerror(errno));
    call->has_taken_connection = remote_commands_call(calls->box->remote, id, socket, &call->error);
    return call->has_taken_connection;
}

static json_t *connect_to_node(void *context, struct control_call *call)
{
    const struct node_calls *calls = context;
    json_t *topology = event_publisher_topology(calls->publisher);
    json_t *node =
        node_lookup(json_object_get(topology, "nodes"), control_call_argument(call, 0), &call->error);
    bool good = node && hand_over(calls, node, call);

    json_decref(topology);
    return good ? json_object() : NULL;
}

/* It does not count as reading, or a root without a key could have its commands sent on by another. */
static const struct control_command commands[] = {
    {"connect", connect_to_node, 1, 1},
    {0},
};

struct node_calls *node_calls_create(struct box *box, struct event_publisher *publisher, struct root *root,
                                     unsigned metrics_period_seconds)
{
    struct node_calls *calls = memory_zeroed(sizeof *calls);

    *calls = (struct node_calls){box, publisher};
    box->router = (struct command_router){command_route_find, root};
    control_socket_add_commands(box->daemon.control, commands, calls);
    if (metrics_period_seconds > 0)
        calls->metrics = node_metrics_create(box, publisher, metrics_period_seconds);
    return calls;
}

void node_calls_destroy(struct node_calls *calls)
{
    if (calls && calls->metrics)
        node_metrics_destroy(calls->metrics);
    free(calls);
}
