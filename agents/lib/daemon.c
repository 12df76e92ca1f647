#include "lib/daemon.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "lib/capabilities.h"
#include "lib/clock.h"
#include "lib/log.h"
#include "lib/log_command.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/notify.h"
#include "lib/target.h"

bool daemon_reload(struct daemon *daemon, struct error *error)
{
    bool good;

    notify_manager("RELOADING=1\nMONOTONIC_USEC=%" PRIu64, clock_now_ns() / NS_PER_US);
    good = options_given_can_be_read_again(daemon->given, error) && daemon->reload(daemon->context, error);
    if (good) {
        options_put_in_force(daemon->given);
        LOG_INFO("the settings have been reloaded");
    } else {
        error_prefix(error, "the old settings stay");
        LOG_ERROR("%s", error->text);
    }
    notify_manager("READY=1\nSTATUS=%s", good ? "" : "A reload was refused; see the log");
    return good;
}

static void reload_in_turn(struct task *task)
{
    struct error error;

    daemon_reload(CONTAINER_OF(task, struct daemon, reloading), &error);
}

static void on_signal(int signal, short events, void *context)
{
    struct daemon *daemon = context;

    if (signal == SIGHUP)
        task_submit(&daemon->reloading);
    else
        event_base_loopbreak(daemon->loop);
}

/* Each Linux port and each connection takes a descriptor. */
static void raise_file_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

void daemon_init(struct daemon *daemon, const struct options_given *given)
{
    static const int numbers[ARRAY_SIZE(daemon->signals)] = {SIGINT, SIGTERM, SIGHUP};

    log_take_over_libevent();
    *daemon = (struct daemon){
        .loop = memory_checked(event_base_new()), .reloading.run = reload_in_turn, .given = given};
    options_put_in_force(given);
    log_attach(daemon->loop);
    daemon->control = control_socket_create(daemon->loop);
    control_socket_add_commands(daemon->control, log_command_table, NULL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* the write fails instead */
    for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
        daemon->signals[i] = memory_checked(evsignal_new(daemon->loop, numbers[i], on_signal, daemon));
        evsignal_add(daemon->signals[i], NULL);
    }
    raise_file_limit();
}

static bool needs_override(const char *name, const char *value)
{
    static const char *const files[] = {"config",  "key-file", "private-key",   "certificate",
                                        "ca-cert", "expect",   "hddp-key-file", "previous-key-file"};

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        if (strcmp(name, files[i]) == 0)
            return capabilities_override_access(value, R_OK);
    }
    if (strcmp(name, "bfd-key-file") == 0) {
        const char *end_of_ports = value + strcspn(value, "=/");

        return capabilities_override_access(*end_of_ports == '=' ? end_of_ports + 1 : value, R_OK);
    }
    if (strcmp(name, "state-dir") == 0)
        return capabilities_override_access(value, W_OK | X_OK);
    /* There is no telling who will own a controller's socket. */
    return text_after(value, "unix:") ||
           capabilities_override_folder_of(strcmp(name, "ctl") == 0 ? value : text_after(value, "punix:"));
}

void daemon_run(struct daemon *daemon, uint64_t capabilities, const char *ready)
{
    const struct options_given *given = daemon->given;

    for (unsigned i = 0; i < given->names.count; i++) {
        if (needs_override(given->names.items[i], given->values.items[i]))
            capabilities |= CAPABILITY(DAC_OVERRIDE);
    }
    capabilities_keep_only(capabilities);
    memory_budget_start();
    LOG_INFO("%s", ready);
    notify_manager("READY=1");
    event_base_dispatch(daemon->loop);
    notify_manager("STOPPING=1");
}

void daemon_close_control(struct daemon *daemon)
{
    if (daemon->control)
        control_socket_close(daemon->control);
    daemon->control = NULL;
}

void daemon_release(struct daemon *daemon)
{
    daemon_close_control(daemon);
    for (size_t i = 0; i < ARRAY_SIZE(daemon->signals); i++)
        event_free(daemon->signals[i]);
    log_detach();
    event_base_free(daemon->loop);
}

bool daemon_open_control(struct daemon *daemon, const char *path, const char *program, uint64_t id,
                         const struct control_command *commands, void *context, struct error *error)
{
    char *usual;

    control_socket_add_commands(daemon->control, commands, context);
    if (path)
        return control_socket_listen(daemon->control, path, error) || ERROR_WRAP(error, "--ctl");
    usual = memory_format(CONTROL_SOCKET_DIRECTORY "/%s-%" PRIx64 ".ctl", program, id);
    mkdir(CONTROL_SOCKET_DIRECTORY, 0755);
    if (!control_socket_listen(daemon->control, usual, error))
        LOG_WARNING("going on without a socket for knitctl: %s with --ctl", error->text);
    free(usual);
    return true;
}

bool daemon_set_control_path(char **path, const char *value, struct error *error)
{
    struct target target;

    free(*path);
    *path = memory_format("%s", value);
    return target_from_path(&target, value, error);
}

int daemon_conclude(enum options_outcome outcome, bool has_failed, const struct error *error)
{
    if (outcome != OPTIONS_WRONG && !has_failed)
        return EXIT_SUCCESS;
    LOG_ERROR("%s", error->text);
    return outcome == OPTIONS_WRONG ? EXIT_USAGE : EXIT_FAILURE;
}
