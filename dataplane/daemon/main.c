#include <inttypes.h>
#include <rte_eal.h>

#include "daemon/commands.h"
#include "daemon/reload.h"
#include "daemon/switch_metrics.h"
#include "daemon/switch_options.h"
#include "lib/capabilities.h"
#include "lib/heap.h"
#include "lib/memory_budget.h"
#include "node/remote_commands.h"
#include "state/store.h"

static void write_metrics(void *context, struct metrics *metrics)
{
    const struct command_context *parts = context;

    switch_metrics_write(context, metrics);
    remote_commands_write_metrics(parts->remote, metrics);
}

static bool start(struct daemon *daemon, struct command_context *parts, struct error *error)
{
    const struct settings *settings = parts->settings;
    const char *path = settings->control_path;

    parts->datapath = datapath_create(daemon->loop, settings, error);
    if (!parts->datapath)
        return false;
    parts->server = server_create(daemon->loop, parts->datapath, settings, error);
    if (!parts->server)
        return false;
    if (settings->state_folder && !(parts->store = store_open(daemon->loop, settings->state_folder,
                                                              server_state(parts->server), error)))
        return ERROR_WRAP(error, "--state-dir");
    /* A socket that was asked for must open before anything is forwarded. The usual one appears last. */
    if ((path && !daemon_open_control(daemon, path, "knitd", 0, commands, parts, error)) ||
        !metrics_server_open(&parts->metrics, daemon, &settings->metrics, write_metrics, parts, error) ||
        !datapath_start(parts->datapath, settings, error) || !memory_budget_check_start(error))
        return false;
    if (!path)
        daemon_open_control(daemon, NULL, "knitd", parts->datapath->id, commands, parts, error);
    return remote_commands_start(&parts->remote, parts->datapath->agent, &settings->agent, daemon,
                                 (struct command_router){0}, error);
}

/* A port of any kind may be added later, and may use another user's socket or device. */
static uint64_t needed_capabilities(const struct settings *settings)
{
    uint64_t needed = CAPABILITY(NET_ADMIN) | CAPABILITY(NET_RAW) | CAPABILITY(IPC_LOCK) |
                      CAPABILITY(DAC_OVERRIDE) | (capabilities_for_bpf() & ~CAPABILITY(PERFMON));

    if (rte_eal_iova_mode() == RTE_IOVA_PA)
        needed |= CAPABILITY(SYS_ADMIN) | CAPABILITY(SYS_RAWIO); /* physical addresses, and I/O ports */
    if (settings->offload == OFFLOAD_RTE_FLOW)                   /* groups above 0 on mlx5 */
        needed |= CAPABILITY(SYS_RAWIO);
    if (settings->offload == OFFLOAD_XDP) /* finding and entering the namespaces of veths' peers */
        needed |= CAPABILITY(SYS_ADMIN) | CAPABILITY(SYS_PTRACE);
    return needed;
}

static void serve(struct daemon *daemon, struct command_context *parts)
{
    char ready[100];

    snprintf(ready, sizeof ready, "switch %016" PRIx64 " is ready: %u ports, %s hugepages",
             parts->datapath->id, parts->settings->n_ports, rte_eal_has_hugepages() ? "on" : "without");
    daemon->reload = reload_switch;
    daemon->context = parts;
    daemon_run(daemon, needed_capabilities(parts->settings), ready);
}

static bool run(struct settings *settings, struct error *error)
{
    struct daemon daemon;
    struct command_context parts = {.daemon = &daemon, .settings = settings};
    bool good;

    heap_configure();
    daemon_init(&daemon, &settings->given);
    parts.loop = daemon.loop;
    tasks_start(daemon.loop);
    good = start(&daemon, &parts, error);
    if (good)
        serve(&daemon, &parts);
    tasks_stop();
    remote_commands_stop(parts.remote);
    daemon_close_control(&daemon);
    metrics_server_close(parts.metrics);
    if (parts.store && !store_close(parts.store, good ? error : &(struct error){0}))
        good = false;
    if (parts.server)
        server_destroy(parts.server);
    if (parts.datapath)
        datapath_destroy(parts.datapath);
    daemon_release(&daemon);
    return good;
}

int main(int argc, char **argv)
{
    struct settings settings;
    struct error error;
    enum options_outcome outcome = switch_options_parse(&settings, argc, argv, &error);
    int status = daemon_conclude(outcome, outcome == OPTIONS_PARSED && !run(&settings, &error), &error);

    settings_release(&settings);
    return status;
}
