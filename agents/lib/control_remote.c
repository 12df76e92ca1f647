#include "lib/control_remote.h"

#include <stdlib.h>
#include <string.h>

#include "lib/log.h"

static const char *const refusals[] = {
    [CONTROL_ACCESS_READ] =
        "this node allows only remote commands that read; run the command on the node, or "
        "start it with --remote-commands all",
    [CONTROL_ACCESS_NONE] =
        "this node refuses remote commands; run the command on the node, or start it with "
        "--remote-commands read or all",
    [CONTROL_ACCESS_UNSIGNED] = "this node accepts frames without a key, so it allows only remote commands "
                                "that read; run the command on the node, or give every node --key-file",
};

bool control_access_from_text(const char *text, enum control_access *access, struct error *error)
{
    static const char *const names[] = {
        [CONTROL_ACCESS_ALL] = "all", [CONTROL_ACCESS_READ] = "read", [CONTROL_ACCESS_NONE] = "none"};

    for (unsigned i = 0; i < ARRAY_SIZE(names); i++) {
        if (strcasecmp(text, names[i]) == 0) {
            *access = i;
            return true;
        }
    }
    return ERROR_SET(error, "'%s' is not valid; give all, read or none", text);
}

static bool refuse(const struct control_remote *remote, const char *what, struct error *error)
{
    remote->counters->n_refused++;
    LOG_WARNING("refused %s from root %s", what, remote->root.text);
    return ERROR_SET(error, "%s", refusals[remote->access]);
}

bool control_remote_greet(struct control_remote *remote, json_t *greeting, struct error *error)
{
    const char *root = json_string_value(json_object_get(greeting, "root"));
    uint64_t id;

    if (!root || !mac_from_text(root, &id, error))
        return ERROR_SET(error, "not a greeting; first send one line such as {\"root\": ID}");
    remote->root = mac_to_text(id);
    remote->has_greeted = remote->access != CONTROL_ACCESS_NONE;
    if (remote->has_greeted)
        return true;
    /* Not logged, since a root may poll for metrics for ever. */
    remote->counters->n_refused++;
    return ERROR_SET(error, "%s", refusals[remote->access]);
}

bool control_remote_admit(const struct control_remote *remote, json_t *request, bool only_reads,
                          struct error *error)
{
    const char *command = json_string_value(json_object_get(request, "command"));
    json_t *arguments = json_object_get(request, "arguments");
    char *text;

    if (only_reads) {
        remote->counters->n_reads++;
        return true;
    }
    if (remote->access != CONTROL_ACCESS_ALL)
        return refuse(remote, command, error);
    remote->counters->n_changes++;
    text = json_array_size(arguments) > 0 ? json_dumps(arguments, 0) : NULL;
    LOG_INFO("root %s runs %s%s%s", remote->root.text, command, text ? " " : "", text ? text : "");
    free(text);
    return true;
}

const char *control_remote_refuse_long_request(const struct control_remote *remote)
{
    if (remote->access == CONTROL_ACCESS_ALL)
        return NULL;
    refuse(remote, "a long request", &(struct error){0});
    return refusals[remote->access];
}
