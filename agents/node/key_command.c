#include "node/key_command.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "protocols/etdp/etdp_rekey.h"

struct change {
    struct etdp_keys keys;
    struct error *error;
    bool good;
};

static void check(struct agent *agent, void *context)
{
    struct change *change = context;

    change->good = etdp_rekey_check(&agent_node(agent)->etdp, change->keys, change->error);
}

static void apply(struct agent *agent, void *keys)
{
    etdp_rekey(&agent_node(agent)->etdp, *(struct etdp_keys *)keys, clock_now_ns());
}

static bool can_take(struct agent *agent, struct etdp_keys keys, struct error *error)
{
    struct change change = {keys, error};

    agent_call(agent, check, &change);
    return change.good;
}

static struct etdp_keys keys_of(const struct agent_options *options)
{
    return (struct etdp_keys){options->node.etdp.wire.key, options->node.etdp.wire.previous_key};
}

bool key_command_check(struct agent *agent, const struct agent_options *fresh, struct error *error)
{
    return !agent || can_take(agent, keys_of(fresh), error);
}

void key_command_adopt(struct agent *agent, const struct agent_options *fresh)
{
    struct etdp_keys keys = keys_of(fresh);

    if (agent)
        agent_call(agent, apply, &keys);
}

struct own_keys {
    struct etdp_key *current;
    struct etdp_key *kept;
};

static void copy_keys(struct agent *agent, void *result)
{
    const struct etdp *etdp = &agent_node(agent)->etdp;

    *(struct own_keys *)result =
        (struct own_keys){etdp_key_copy(etdp->settings.wire.key),
                          etdp_key_copy(etdp->keeps_previous_key ? etdp->settings.wire.previous_key : NULL)};
}

static char *unseal(struct etdp_key *key, const struct control_call *call, const char *member)
{
    const char *text = json_string_value(json_object_get(call->request, member));
    size_t size = 0;
    uint8_t *sealed = text ? text_to_bytes(text, &size) : NULL;
    char *secret = sealed ? etdp_key_unseal(key, sealed, size) : NULL;

    free(sealed);
    return secret;
}

/* In one step, with the old file's owner and mode. A symbolic link stays one. */
static bool replace_file(const char *given, const char *secret, struct error *error)
{
    char *path = realpath(given, NULL);
    char *draft = memory_format("%s.XXXXXX", path ? path : "");
    struct stat old;
    int fd = path && stat(path, &old) == 0 ? mkstemp(draft) : -1;
    bool good = fd >= 0 && dprintf(fd, "%s\n", secret) == (int)strlen(secret) + 1 &&
                fchmod(fd, old.st_mode & ALLPERMS) == 0 && fsync(fd) == 0 && rename(draft, path) == 0;

    if (!good)
        error_format(error,
                     "cannot replace %s: %s; keep the key in a folder that the daemon may write, such as "
                     "/var/lib/knit",
                     given, strerror(errno));
    else if (fchown(fd, old.st_uid, old.st_gid) != 0)
        LOG_INFO("%s now belongs to the daemon's user", given);
    if (!good && fd >= 0)
        unlink(draft);
    if (fd >= 0)
        close(fd);
    free(draft);
    free(path);
    return good;
}

static bool take_secret(struct agent *agent, const char *path, const char *secret,
                        const struct etdp_key *kept, struct error *error)
{
    struct etdp_key *key = etdp_key_create(secret, strlen(secret));
    struct etdp_keys keys = {key, kept};
    bool good = can_take(agent, keys, error) && replace_file(path, secret, error);

    if (good) {
        agent_call(agent, apply, &keys);
        LOG_INFO("the key has been changed to %08x, and stored in %s", etdp_key_print(key), path);
    }
    etdp_key_destroy(key);
    return good;
}

json_t *key_command_change(struct agent *agent, const char *path, struct control_call *call)
{
    struct own_keys own = {0};
    char *secret = NULL;
    bool good;

    if (agent)
        agent_call(agent, copy_keys, &own);
    if (!own.current || !path)
        good = ERROR_SET(&call->error, "the node has no key to change; give it --key-file, and reload");
    else if ((secret = unseal(own.current, call, "proof")))
        good = true;
    else if ((secret = unseal(own.current, call, "sealed")))
        good = take_secret(agent, path, secret, own.kept, &call->error);
    else
        good = ERROR_SET(&call->error,
                         "the node's key, %08x, is neither the old nor the new one; give its file first",
                         etdp_key_print(own.current));
    etdp_key_forget_secret(secret);
    etdp_key_destroy(own.current);
    etdp_key_destroy(own.kept);
    return good ? json_object() : NULL;
}
