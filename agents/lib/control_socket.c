#include "lib/control_socket.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <string.h>
#include <sys/queue.h>

#include "lib/listener.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/task.h"

#define MAX_REQUEST_SIZE (2 * CONTROL_SOCKET_MAX_TEXT) /* escapes make a text longer */
#define MAX_UNSENT ((size_t)256 << 10)
#define ITEMS_PER_TURN 64
#define MAX_CLIENTS 1024
#define MAX_REMOTE_CLIENTS 64 /* besides; one may outlast its stream while it waits for its turn */
#define SMALL_REQUEST_SIZE                                                                            \
    65536                   /* is served however short memory is, since it may be one that frees some \
                             */
#define COPIES_OF_REQUEST 5 /* while it is parsed and served */

struct client {
    LIST_ENTRY(client) siblings;
    struct control_socket *control;
    struct bufferevent *stream;
    struct evbuffer *unfinished; /* the start of a request */
    size_t admitted_size;        /* of that request */
    const char *rejection;       /* of that request, whose rest is passed over */
    struct control_stream *items;
    json_t *reply; /* that follows the items */
    struct event *wake;
    struct task task; /* runs commands and makes items */
    bool has_left;    /* while its task was suspended */
    struct control_remote remote;
};

struct command_table {
    const struct control_command *commands;
    void *context;
};

struct control_socket {
    struct event_base *loop;
    struct listener *listener; /* or NULL */
    struct command_table *tables;
    unsigned n_tables;
    LIST_HEAD(, client) clients;
    unsigned n_local_clients;
    unsigned n_remote_clients;
    struct control_remote_counters remote_counters;
};

static bool is_remote(const struct client *client)
{
    return client->remote.counters;
}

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

json_t *control_socket_built_string(struct text_builder *builder)
{
    char *text = text_builder_finish(builder);
    json_t *string = control_socket_string(text);

    free(text);
    return string;
}

json_t *control_socket_hex(const uint8_t *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    char *text = memory_zeroed(2 * size + 1);
    json_t *string;

    for (size_t i = 0; i < size; i++) {
        text[2 * i] = digits[bytes[i] >> 4];
        text[2 * i + 1] = digits[bytes[i] & 0xf];
    }
    string = json_stringn_nocheck(text, 2 * size);
    free(text);
    return string;
}

const char *control_call_argument(const struct control_call *call, size_t index)
{
    const char *text = json_string_value(json_array_get(json_object_get(call->request, "arguments"), index));

    return text ? text : "";
}

/* Or a mistyped selection would count as none, and so select everything. */
static bool arguments_are_strings(const struct control_call *call)
{
    json_t *arguments = json_object_get(call->request, "arguments");

    for (size_t i = 0; i < json_array_size(arguments); i++) {
        if (!json_is_string(json_array_get(arguments, i)))
            return false;
    }
    return !arguments || json_is_array(arguments);
}

static const struct control_command *find_command(const struct control_socket *control, const char *name,
                                                  void **context)
{
    for (const struct command_table *table = control->tables; table < control->tables + control->n_tables;
         table++) {
        for (const struct control_command *command = table->commands; command->name; command++) {
            if (strcmp(command->name, name) == 0) {
                *context = table->context;
                return command;
            }
        }
    }
    return NULL;
}

static json_t *run_command(const struct client *client, struct control_call *call)
{
    const char *name = json_string_value(json_object_get(call->request, "command"));
    void *context = NULL;
    const struct control_command *command = name ? find_command(client->control, name, &context) : NULL;
    size_t n_arguments = control_call_count_arguments(call);

    if (!name || !arguments_are_strings(call))
        error_format(&call->error, "not a request; send one line such as {\"command\": \"show\"}");
    else if (!command)
        error_format(&call->error, "unknown command '%s'; see knitctl --help for what %s takes", name,
                     program_invocation_short_name);
    else if (n_arguments < command->least_arguments || n_arguments > command->most_arguments)
        error_format(&call->error, "%s does not take %zu arguments; see knitctl help %s", name, n_arguments,
                     name);
    else if (!is_remote(client) ||
             control_remote_admit(&client->remote, call->request, command->only_reads, &call->error))
        return command->run(context, call);
    return NULL;
}

struct parsing {
    struct evbuffer *line;
    json_t *request;
};

static size_t read_line(void *buffer, size_t size, void *line)
{
    return evbuffer_remove(line, buffer, size);
}

static void parse(void *context)
{
    struct parsing *parsing = context;

    parsing->request = json_load_callback(read_line, parsing->line, 0, NULL);
}

static json_t *parse_request(struct evbuffer *line)
{
    struct parsing parsing = {line};

    if (evbuffer_get_length(line) > SMALL_REQUEST_SIZE)
        task_run_apart(parse, &parsing);
    else
        parse(&parsing);
    return parsing.request;
}

static void answer(struct client *client)
{
    bool has_more = evbuffer_get_length(bufferevent_get_input(client->stream)) > 0;
    struct control_call call = {.connection = has_more ? -1 : bufferevent_getfd(client->stream)};
    json_t *result;

    call.request = parse_request(client->unfinished);
    if (is_remote(client) && !client->remote.has_greeted)
        result = control_remote_greet(&client->remote, call.request, &call.error) ? json_object() : NULL;
    else
        result = run_command(client, &call);
    client->has_left |= call.has_taken_connection;
    client->reply = result ? json_pack("{so}", "result", result)
                           : json_pack("{so}", "error", control_socket_string(call.error.text));
    client->items = call.stream;
    if (client->items)
        client->items->wake = client->wake;
    json_decref(call.request);
}

static void close_client(struct client *client)
{
    task_cancel(&client->task);
    LIST_REMOVE(client, siblings);
    --*(is_remote(client) ? &client->control->n_remote_clients : &client->control->n_local_clients);
    if (client->items)
        client->items->destroy(client->items);
    json_decref(client->reply);
    event_free(client->wake);
    evbuffer_free(client->unfinished);
    bufferevent_free(client->stream);
    free(client);
}

/* Takes over the value. */
static void send_line(const struct client *client, json_t *value)
{
    char *text = memory_checked(json_dumps(value, JSON_COMPACT));

    evbuffer_add_printf(bufferevent_get_output(client->stream), "%s\n", text);
    free(text);
    json_decref(value);
}

static void send_what_is_ready(struct client *client)
{
    const struct evbuffer *output = bufferevent_get_output(client->stream);

    for (unsigned n = 0; client->items && n < ITEMS_PER_TURN && evbuffer_get_length(output) < MAX_UNSENT;
         n++) {
        bool is_finished = false;
        json_t *item = client->items->next(client->items, &is_finished);

        if (item)
            send_line(client, json_pack("{so}", "item", item));
        if (is_finished && client->items->failure) {
            json_decref(client->reply);
            client->reply = json_pack("{so}", "error", control_socket_string(client->items->failure));
        }
        if (is_finished) {
            client->items->destroy(client->items);
            client->items = NULL;
        } else if (!item) {
            if (!client->items->ends_soon)
                bufferevent_enable(client->stream, EV_READ); /* or a client that left would go unnoticed */
            return;
        }
    }
    bufferevent_disable(client->stream, EV_READ);
    if (!client->items) {
        send_line(client, client->reply);
        client->reply = NULL;
    }
}

/* Moves what has arrived to `unfinished`, up to a line's end. True once that holds a whole line. Each byte
 * is searched once, however long the request. */
static bool gather_line(struct client *client)
{
    struct evbuffer *input = bufferevent_get_input(client->stream);
    ev_ssize_t end = evbuffer_search_eol(input, NULL, NULL, EVBUFFER_EOL_LF).pos;

    evbuffer_remove_buffer(input, client->unfinished, end < 0 ? evbuffer_get_length(input) : (size_t)end + 1);
    return end >= 0;
}

/* Memory is asked for as the request grows by a quarter, and once more when it is whole. */
static void check_size(struct client *client, bool is_whole)
{
    size_t size = evbuffer_get_length(client->unfinished);

    if (size > MAX_REQUEST_SIZE) {
        client->rejection = "the request is longer than 512 MiB; send it in parts";
    } else if (size > SMALL_REQUEST_SIZE && (is_whole || size > client->admitted_size)) {
        client->admitted_size = size + size / 4;
        if (is_remote(client))
            client->rejection = control_remote_refuse_long_request(&client->remote);
        if (!client->rejection && !memory_budget_admits(COPIES_OF_REQUEST * size))
            client->rejection = "memory is short for a request so long; send it in parts, or raise the limit";
    }
}

static void take_request(struct client *client)
{
    bool is_whole = gather_line(client);
    size_t length = evbuffer_get_length(client->unfinished);

    if (!client->rejection)
        check_size(client, is_whole);
    if (is_whole && client->rejection)
        client->reply = json_pack("{ss}", "error", client->rejection);
    else if (is_whole)
        answer(client);
    if (is_whole || client->rejection)
        evbuffer_drain(client->unfinished, length);
    if (is_whole) {
        client->rejection = NULL;
        client->admitted_size = 0;
    }
}

/* Answers one request, and reads on once the reply has left: a client that never reads costs nothing. */
static void take_turn(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, task);

    if (!client->reply)
        take_request(client);
    if (client->has_left)
        event_active(client->wake, EV_TIMEOUT, 0);
    else if (client->reply)
        send_what_is_ready(client);
    else
        bufferevent_enable(client->stream, EV_READ);
}

static void on_end(struct bufferevent *stream, short events, void *context)
{
    struct client *client = context;

    client->has_left = true;
    if (!task_is_unfinished(&client->task))
        close_client(client);
}

static void serve(struct bufferevent *stream, void *context)
{
    struct client *client = context;

    /* Requests can pile up only behind one whose items never end. */
    if (client->has_left || evbuffer_get_length(bufferevent_get_input(stream)) > MAX_UNSENT) {
        on_end(stream, 0, client);
        return;
    }
    bufferevent_disable(stream, EV_READ); /* until its turn has come */
    task_submit(&client->task);
}

static void on_wake(int fd, short events, void *context)
{
    struct client *client = context;

    if (client->items || client->has_left)
        serve(client->stream, client);
}

static void add_client(struct control_socket *control, int fd, struct control_remote remote)
{
    struct client *client = memory_zeroed(sizeof *client);

    client->remote = remote;
    ++*(is_remote(client) ? &control->n_remote_clients : &control->n_local_clients);
    client->control = control;
    client->task.run = take_turn;
    client->stream = memory_checked(bufferevent_socket_new(control->loop, fd, BEV_OPT_CLOSE_ON_FREE));
    client->unfinished = memory_checked(evbuffer_new());
    client->wake = memory_checked(evtimer_new(control->loop, on_wake, client));
    LIST_INSERT_HEAD(&control->clients, client, siblings);
    bufferevent_setcb(client->stream, serve, serve, on_end, client);
    bufferevent_set_max_single_write(client->stream, MAX_UNSENT);
    bufferevent_enable(client->stream, EV_READ);
}

static void on_accept(void *context, int fd)
{
    static const char rejection[] = "{\"error\":\"the socket has 1024 clients already; close some\"}\n";
    struct control_socket *control = context;

    if (control->n_local_clients == MAX_CLIENTS)
        listener_turn_away(fd, rejection, sizeof rejection - 1);
    else
        add_client(control, fd, (struct control_remote){0});
}

void control_socket_add_remote_client(struct control_socket *control, int fd, enum control_access access)
{
    static const char rejection[] =
        "{\"error\":\"this node is busy with other remote commands; try again\"}\n";

    if (control->n_remote_clients == MAX_REMOTE_CLIENTS)
        listener_turn_away(fd, rejection, sizeof rejection - 1);
    else
        add_client(control, fd, (struct control_remote){&control->remote_counters, access});
}

const struct control_remote_counters *control_socket_remote_counters(const struct control_socket *control)
{
    return &control->remote_counters;
}

struct control_socket *control_socket_create(struct event_base *loop)
{
    struct control_socket *control = memory_zeroed(sizeof *control);

    control->loop = loop;
    return control;
}

void control_socket_add_commands(struct control_socket *control, const struct control_command *commands,
                                 void *context)
{
    control->tables = memory_resize(control->tables, (control->n_tables + 1) * sizeof *control->tables);
    control->tables[control->n_tables++] = (struct command_table){commands, context};
}

bool control_socket_listen(struct control_socket *control, const char *path, struct error *error)
{
    struct target target;

    if (target_from_path(&target, path, error))
        control->listener = listener_open(control->loop, &target, on_accept, control, error);
    return control->listener;
}

struct control_socket *control_socket_open(struct event_base *loop, const char *path,
                                           const struct control_command *commands, void *context,
                                           struct error *error)
{
    struct control_socket *control = control_socket_create(loop);

    control_socket_add_commands(control, commands, context);
    if (control_socket_listen(control, path, error))
        return control;
    control_socket_close(control);
    return NULL;
}

void control_socket_close(struct control_socket *control)
{
    for (struct client *client = LIST_FIRST(&control->clients), *next; client; client = next) {
        next = LIST_NEXT(client, siblings);
        close_client(client);
    }
    if (control->listener)
        listener_close(control->listener);
    free(control->tables);
    free(control);
}
