/* What people write: knitctl's requests, with flows, groups and meters as text, and configuration files. */
#include <sys/mman.h>
#include <unistd.h>

#include "daemon/commands.h"
#include "daemon/switch_options.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "root/root_settings.h"
#include "round_trip.h"
#include "switch.h"
#include "wrap.h"

#define CONTROL_LISTENER (SWITCH_OPENFLOW_LISTENER + 1)
#define MAX_FILE_SIZE UINT16_MAX

enum kind {
    COMMAND, /* its name, and its arguments after tabs; the step's argument makes it strict */
    FILE_OF, /* flows, groups or meters, by the argument */
    BYTES,   /* to the control socket */
    OPTIONS, /* a configuration file of knitd or knit-root, by the argument */
    FRAME,
    PAUSE,
    KINDS,
};

static struct client knitctl;
static const struct step *file;

/* Every path names the step's bytes, so that an input reads nothing else. */
WRAP(char *, text_read_file, const char *path, size_t max_size, struct error *error)
{
    int fd = memfd_create("file", MFD_CLOEXEC);
    char *own_path = memory_format("/proc/self/fd/%d", fd);
    char *text;

    REQUIRE(write(fd, file->bytes, file->size) == (ssize_t)file->size);
    text = REAL(text_read_file)(own_path, MIN(max_size, MAX_FILE_SIZE), error);
    free(own_path);
    close(fd);
    return text;
}

WRAP(bool, link_monitor_is_bridge, const char *name)
{
    return text_after(name, "br");
}

/* Every line that comes must be JSON. True if one was an error. */
static bool send_bytes(const void *bytes, size_t size)
{
    bool has_failed = false;

    client_ensure_open(&knitctl, CONTROL_LISTENER, 0);
    client_send(&knitctl, bytes, size);
    for (char *line; (line = evbuffer_readln(knitctl.received, NULL, EVBUFFER_EOL_LF)); free(line)) {
        json_t *reply = json_loads(line, 0, NULL);

        REQUIRE(json_object_size(reply) == 1);
        has_failed |= json_object_get(reply, "error") != NULL;
        json_decref(reply);
    }
    return has_failed;
}

/* Takes over the request, which must change nothing if it fails. */
static void ask(json_t *request)
{
    char *text = json_dumps(request, JSON_COMPACT);
    char *line = memory_format("%s\n", text);
    char *before = round_trip_dump();
    char *after = send_bytes(line, strlen(line)) ? round_trip_dump() : NULL;

    if (after && strcmp(before, after) != 0)
        script_fail("a failed request has changed this:\n%sto this:\n%s", before, after);
    free(before);
    free(after);
    free(line);
    free(text);
    json_decref(request);
}

static void run_command(const struct step *step)
{
    char *text = step_text(step);
    char *rest = text;
    json_t *name = control_socket_string(strsep(&rest, "\t"));
    json_t *arguments = json_array();

    while (rest)
        json_array_append_new(arguments, control_socket_string(strsep(&rest, "\t")));
    ask(json_pack("{so so sb}", "command", name, "arguments", arguments, "strict", step->argument & 1));
    free(text);
}

static void load_file(const struct step *step)
{
    static const char *const names[] = {"add-flows", "add-groups", "add-meters"};
    struct error error;
    char *text = __wrap_text_read_file("file", MAX_FILE_SIZE, &error);

    if (text)
        ask(json_pack("{ss s[s] so}", "command", names[step->argument % ARRAY_SIZE(names)], "arguments",
                      "file", "text", control_socket_string(text)));
    free(text);
}

static void read_options(const struct step *step)
{
    char *words[] = {"program", "--config=file", NULL};
    struct root_settings root = {0};
    struct settings settings;
    struct error error;

    if (step->argument & 1) {
        root_settings_parse(&root, 2, words, &error);
        root_settings_release(&root);
    } else {
        switch_options_parse(&settings, 2, words, &error);
        settings_release(&settings);
    }
    log_set_level("error");
}

static void carry_out(const struct step *step)
{
    file = step;
    switch (step->kind % KINDS) {
    case COMMAND:
        run_command(step);
        break;
    case FILE_OF:
        load_file(step);
        break;
    case BYTES:
        send_bytes(step->bytes, step->size);
        client_close(&knitctl);
        break;
    case OPTIONS:
        read_options(step);
        break;
    case FRAME:
        switch_receive(step);
        break;
    case PAUSE:
        switch_wait(step);
        break;
    }
}

/* It would open what the input names. */
WRAP(bool, daemon_reload, struct daemon *daemon, struct error *error)
{
    return ERROR_SET(error, "there is no file to read again");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct control_socket *control;
    struct error error;

    switch_start((const char *[]){"--max-flows=48", NULL});
    control = control_socket_open(knitd.loop, "control", commands, &knitd, &error);
    script_run((struct reader){data, size}, carry_out);
    client_close(&knitctl);
    control_socket_close(control);
    round_trip_check_wire();
    round_trip_check_text();
    switch_stop();
    return 0;
}
