#include "runtime/control_socket.h"

#include <event2/buffer.h>
#include <string.h>
#include <sys/queue.h>

#include "runtime/listener.h"
#include "runtime/memory.h"

#define MAX_REQUEST_SIZE 65536

struct client {
    LIST_ENTRY(client) siblings;
    struct control_socket *control;
    struct bufferevent *stream;
};

struct control_socket {
    struct listener *listener;
    const struct control_command *commands;
    void *context;
    LIST_HEAD(, client) clients;
};

json_t *control_socket_string(const char *text)
{
    json_t *string = json_string(text);
    char *copy;

    if (string)
        return string;
    copy = memory_format("%s", text);
    for (char *c = copy; *c; c++) {
        if (*c & 0x80)
            *c = '?';
    }
    string = json_string(copy);
    free(copy);
    return string;
}

static json_t *answer(const struct control_socket *control, const char *line, size_t length)
{
    json_t *request = json_loadb(line, length, 0, NULL);
    const char *name = json_string_value(json_object_get(request, "command"));
    const struct control_command *command = control->commands;
    json_t *reply;

    while (name && command->name && strcmp(command->name, name) != 0)
        command++;
    if (!name)
        reply = json_pack("{ss}", "error", "not a request; send one line such as {\"command\": \"show\"}");
    else if (!command->name)
        reply = json_pack("{so}", "error", json_sprintf("unknown command '%s'; see knitctl --help", name));
    else
        reply = json_pack("{so}", "result", command->run(control->context));
    json_decref(request);
    return reply;
}

static void close_client(struct client *client)
{
    LIST_REMOVE(client, siblings);
    bufferevent_free(client->stream);
    free(client);
}

/* Answers one request, and reads on once the reply has left: a client that never reads costs nothing. */
static void serve(struct bufferevent *stream, void *context)
{
    struct client *client = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t length;
    char *line = evbuffer_readln(input, &length, EVBUFFER_EOL_LF);
    json_t *reply;
    char *text;

    if (!line) {
        if (evbuffer_get_length(input) > MAX_REQUEST_SIZE)
            close_client(client);
        else
            bufferevent_enable(stream, EV_READ);
        return;
    }
    reply = answer(client->control, line, length);
    text = memory_checked(json_dumps(reply, JSON_COMPACT));
    evbuffer_add_printf(bufferevent_get_output(stream), "%s\n", text);
    bufferevent_disable(stream, EV_READ);
    free(text);
    json_decref(reply);
    free(line);
}

static void on_end(struct bufferevent *stream, short events, void *context)
{
    close_client(context);
}

static void on_accept(void *context, struct bufferevent *stream, const struct target *target)
{
    struct client *client = memory_zeroed(sizeof *client);

    client->control = context;
    client->stream = stream;
    LIST_INSERT_HEAD(&client->control->clients, client, siblings);
    bufferevent_setcb(stream, serve, serve, on_end, client);
    bufferevent_enable(stream, EV_READ);
}

struct control_socket *control_socket_open(struct event_base *loop, const char *path,
                                           const struct control_command *commands, void *context,
                                           struct error *error)
{
    struct control_socket *control;
    struct target target;

    if (!target_from_path(&target, path, error))
        return NULL;
    control = memory_zeroed(sizeof *control);
    control->commands = commands;
    control->context = context;
    control->listener = listener_open(loop, &target, on_accept, control, error);
    if (control->listener)
        return control;
    free(control);
    return NULL;
}

void control_socket_close(struct control_socket *control)
{
    for (struct client *client = LIST_FIRST(&control->clients), *next; client; client = next) {
        next = LIST_NEXT(client, siblings);
        close_client(client);
    }
    listener_close(control->listener);
    free(control);
}
