#include "knitctl/client.h"

#include <errno.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/control_socket.h"
#include "lib/memory.h"

#define PATIENCE_SECONDS 60

static bool find_only_socket(struct target *target, const char *program, struct error *error)
{
    char preferred[64];
    glob_t found;
    bool good;

    snprintf(preferred, sizeof preferred, CONTROL_SOCKET_DIRECTORY "/%s-*.ctl", program);
    if (glob(preferred, 0, NULL, &found) != 0 &&
        glob(CONTROL_SOCKET_DIRECTORY "/*.ctl", 0, NULL, &found) != 0)
        return ERROR_SET(error, "no daemon has a socket in " CONTROL_SOCKET_DIRECTORY
                                "; start one, or give --ctl PATH");
    if (found.gl_pathc == 1)
        good = target_from_path(target, found.gl_pathv[0], error);
    else
        good = ERROR_SET(error,
                         "there are %zu sockets in " CONTROL_SOCKET_DIRECTORY "; choose one, as in --ctl %s",
                         found.gl_pathc, found.gl_pathv[0]);
    globfree(&found);
    return good;
}

static void set_patience(const struct client *client, time_t seconds)
{
    struct timeval patience = {.tv_sec = seconds};

    setsockopt(client->socket, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
}

/* With a time limit on the socket, Linux ends a read when the program is stopped and continued. */
static ssize_t read_socket(void *context, char *bytes, size_t size)
{
    const struct client *client = context;

    return TEMP_FAILURE_RETRY(read(client->socket, bytes, size));
}

bool client_open(struct client *client, const char *path, const char *program, struct error *error)
{
    struct target *target = &client->target;

    *client = (struct client){.socket = -1};
    if (!(path ? target_from_path(target, path, error) : find_only_socket(target, program, error)))
        return false;
    client->replies = memory_checked(fopencookie(client, "r", (cookie_io_functions_t){.read = read_socket}));
    client->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (client->socket < 0 || connect(client->socket, &target->address.any, target->address_size) != 0)
        return ERROR_SET(error, "cannot reach %s: %s; check that the daemon runs, and run as its user",
                         target->text, strerror(errno));
    set_patience(client, PATIENCE_SECONDS);
    return true;
}

void client_close(struct client *client)
{
    if (client->replies)
        fclose(client->replies);
    if (client->socket >= 0)
        close(client->socket);
    free(client->line);
}

void client_wait_for_ever(const struct client *client)
{
    set_patience(client, 0);
}

static bool send_request(const struct client *client, const json_t *request)
{
    char *text = memory_checked(json_dumps(request, JSON_COMPACT));
    size_t size = strlen(text) + 1;
    size_t n_sent = 0;

    text[size - 1] = '\n';
    for (ssize_t n;
         n_sent < size && (n = send(client->socket, text + n_sent, size - n_sent, MSG_NOSIGNAL)) > 0;)
        n_sent += n;
    free(text);
    return n_sent == size;
}

/* Members' names are printed as they are, and a node's come from the network. */
static bool has_plain_names(json_t *value)
{
    const char *name;
    json_t *member;
    size_t i;

    json_object_foreach (value, name, member) {
        for (const unsigned char *c = (const unsigned char *)name; *c; c++) {
            if (*c < ' ' || *c > '~')
                return false;
        }
        if (!has_plain_names(member))
            return false;
    }
    json_array_foreach (value, i, member) {
        if (!has_plain_names(member))
            return false;
    }
    return true;
}

static json_t *read_reply(struct client *client)
{
    ssize_t length = getline(&client->line, &client->line_room, client->replies);
    json_t *reply = length > 0 ? json_loadb(client->line, length, 0, NULL) : NULL;

    if (!client->node || has_plain_names(reply))
        return reply;
    json_decref(reply);
    return NULL;
}

json_t *client_call(struct client *client, const json_t *request, client_item_fn *on_item, void *context,
                    struct error *error)
{
    /* A daemon that turns a client away says why before it closes. */
    json_t *reply = send_request(client, request) || errno == EPIPE ? read_reply(client) : NULL;
    const char *rejection;
    json_t *result;

    for (json_t *item; (item = json_object_get(reply, "item")); reply = read_reply(client)) {
        bool goes_on = !on_item || on_item(context, item);

        json_decref(reply);
        if (!goes_on)
            return json_object();
    }
    result = json_incref(json_object_get(reply, "result"));
    rejection = json_string_value(json_object_get(reply, "error"));
    if (rejection)
        error_format(error, "%s", rejection);
    else if (!result && client->node)
        error_format(error,
                     "the connection to node %s was lost before the command ended; "
                     "check that the node runs and is on the map",
                     client->node);
    else if (!result)
        error_format(error, "%s gave no answer; check that it is a running daemon's --ctl socket",
                     client->target.text);
    json_decref(reply);
    return result;
}

bool client_connect_to_node(struct client *client, const char *node, struct error *error)
{
    json_t *request = json_pack("{ss s[o]}", "command", "connect", "arguments", control_socket_string(node));
    json_t *result = client_call(client, request, NULL, NULL, error);

    client->node = node;
    json_decref(request);
    json_decref(result);
    if (!result && text_after(error->text, "unknown command"))
        return ERROR_SET(error, "the daemon at %s is an old release, which has no --node; upgrade it",
                         client->target.text);
    return result;
}
