#include "knitctl/every_node.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "knitctl/manual.h"
#include "lib/control_socket.h"
#include "lib/escape.h"
#include "lib/memory.h"

#define JOBS_AT_ONCE 32

/* In memory that the processes share. */
struct job {
    pid_t process; /* 0 if none runs */
    FILE *output;
    bool has_succeeded;
    struct error error;
};

struct sweep {
    struct invocation *invocation;
    every_node_fn *run;
    bool prints_lines;
    json_t *nodes;
    struct job *jobs; /* node N has job N % JOBS_AT_ONCE */
};

static volatile sig_atomic_t is_interrupted;

static void on_signal(int signal)
{
    is_interrupted = true;
}

static void handle_signals(void (*handler)(int signal))
{
    struct sigaction action = {.sa_handler = handler};

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

static bool has_command(json_t *node, const struct manual_entry *entry)
{
    const char *kind = json_string_value(json_object_get(node, "kind"));

    return !entry || entry->is_for_all || (kind && strcmp(kind, entry->is_for_root ? "root" : "switch") == 0);
}

static json_t *list_nodes(const struct invocation *invocation, struct error *error)
{
    json_t *request = json_pack("{ss}", "command", "topology");
    struct client client;
    json_t *topology = client_open(&client, invocation->socket_path, "knit-root", error)
                           ? client_call(&client, request, NULL, NULL, error)
                           : NULL;
    json_t *nodes = topology ? json_array() : NULL;
    json_t *node;
    size_t i;

    json_array_foreach (json_object_get(topology, "nodes"), i, node) {
        if (json_is_string(json_object_get(node, "id")) && has_command(node, invocation->entry) &&
            (json_object_get(node, "parent") || json_is_true(json_object_get(node, "takes_commands"))))
            json_array_append(nodes, node);
    }
    client_close(&client);
    json_decref(topology);
    json_decref(request);
    return nodes;
}

/* For node 00:00:00:00:00:0a, "web.pcap" becomes "web-00000000000a.pcap". */
static char *name_own_file(const char *path, const char *id)
{
    const char *name = basename(path);
    const char *dot = strrchr(name, '.');
    const char *ending = dot && dot > name ? dot : name + strlen(name);
    struct text_builder builder;
    FILE *text = text_builder_start(&builder);

    fprintf(text, "%.*s-", (int)(ending - path), path);
    for (; *id; id++) {
        if (*id != ':')
            fputc(*id, text);
    }
    fputs(ending, text);
    return text_builder_finish(&builder);
}

static _Noreturn void work(const struct sweep *sweep, struct job *job, const char *id)
{
    struct invocation *invocation = sweep->invocation;

    handle_signals(SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    invocation->node = id;
    if (invocation->output_path)
        invocation->output_path = name_own_file(invocation->output_path, id);
    job->has_succeeded = dup2(fileno(job->output), STDOUT_FILENO) >= 0 && sweep->run(invocation, &job->error);
    if (fflush(stdout) != 0 || ferror(stdout))
        job->has_succeeded =
            ERROR_SET(&job->error, "cannot keep the output: %s; ask this node alone", strerror(errno));
    _exit(EXIT_SUCCESS);
}

static void start(const struct sweep *sweep, size_t index)
{
    struct job *job = &sweep->jobs[index % JOBS_AT_ONCE];
    int file;
    pid_t process;

    *job = (struct job){.error = {"the command was interrupted; run it again"}};
    if (is_interrupted)
        return;
    fflush(stdout);
    file = memfd_create("output", MFD_CLOEXEC);
    job->output = file >= 0 ? memory_checked(fdopen(file, "r")) : NULL;
    process = job->output ? fork() : -1;
    if (process == 0)
        work(sweep, job, json_string_value(json_object_get(json_array_get(sweep->nodes, index), "id")));
    if (process > 0)
        job->process = process;
    else
        error_format(&job->error, "cannot start a process: %s; raise the limit", strerror(errno));
}

static void wait_for(const struct sweep *sweep, struct job *job)
{
    while (job->process) {
        for (unsigned i = 0; is_interrupted && i < JOBS_AT_ONCE; i++) {
            if (sweep->jobs[i].process)
                kill(sweep->jobs[i].process, SIGTERM);
        }
        if (waitpid(job->process, NULL, 0) >= 0 || errno != EINTR)
            job->process = 0;
    }
}

/* The separator goes between lines, and the last one's end is left out. Returns whether there were any. */
static bool copy_lines(FILE *output, const char *separator)
{
    bool has_lines = false;
    char *line = NULL;
    size_t room = 0;

    if (!output || fseek(output, 0, SEEK_SET) != 0)
        return false;
    for (ssize_t length; (length = getline(&line, &room, output)) > 0; has_lines = true) {
        fputs(has_lines ? separator : "", stdout);
        fwrite(line, 1, length - (line[length - 1] == '\n'), stdout);
    }
    free(line);
    return has_lines;
}

static void print_escaped(const char *before, const char *text, const char *after)
{
    char *escaped = memory_zeroed(ESCAPE_SIZE(strlen(text) + 1));

    escape_text(escaped, text);
    printf("%s%s%s", before, escaped, after);
    free(escaped);
}

static void print_text(json_t *node, const struct job *job, bool is_first)
{
    const char *name = json_string_value(json_object_get(node, "name"));

    print_escaped(is_first ? "== " : "\n== ", json_string_value(json_object_get(node, "id")), "");
    if (name)
        print_escaped(" (", name, ")");
    puts(" ==");
    if (copy_lines(job->output, "\n"))
        putchar('\n');
    if (!job->has_succeeded)
        print_escaped("error: ", job->error.text, "\n");
}

static void print_json(const struct sweep *sweep, json_t *node, const struct job *job, bool is_first)
{
    json_t *members =
        json_pack("{sO sO?}", "id", json_object_get(node, "id"), "name", json_object_get(node, "name"));

    if (!job->has_succeeded)
        json_object_set_new(members, "error", control_socket_string(job->error.text));
    fputs(is_first ? "\n  {" : ",\n  {", stdout);
    json_dumpf(members, stdout, JSON_EMBED);
    json_decref(members);
    if (job->has_succeeded && sweep->prints_lines) {
        fputs(", \"result\": [", stdout);
        copy_lines(job->output, ",\n    ");
        putchar(']');
    } else if (job->has_succeeded) {
        fputs(", \"result\": ", stdout);
        if (!copy_lines(job->output, "\n  "))
            fputs("{}", stdout);
    }
    putchar('}');
}

/* Returns the number of nodes that failed. */
static size_t run_jobs(const struct sweep *sweep)
{
    size_t n_nodes = json_array_size(sweep->nodes);
    size_t n_started = 0;
    size_t n_failed = 0;

    for (size_t i = 0; i < n_nodes; i++) {
        struct job *job = &sweep->jobs[i % JOBS_AT_ONCE];

        while (n_started < MIN(n_nodes, i + JOBS_AT_ONCE))
            start(sweep, n_started++);
        wait_for(sweep, job);
        if (sweep->invocation->as_json)
            print_json(sweep, json_array_get(sweep->nodes, i), job, i == 0);
        else
            print_text(json_array_get(sweep->nodes, i), job, i == 0);
        fflush(stdout);
        if (job->output)
            fclose(job->output);
        n_failed += !job->has_succeeded;
    }
    return n_failed;
}

bool every_node_run(struct invocation *invocation, every_node_fn *run, bool prints_lines, struct error *error)
{
    struct sweep sweep = {invocation, run, prints_lines, list_nodes(invocation, error)};
    size_t n_nodes = json_array_size(sweep.nodes);
    size_t size = JOBS_AT_ONCE * sizeof *sweep.jobs;
    size_t n_failed;

    if (!sweep.nodes)
        return false;
    if (n_nodes == 0) {
        json_decref(sweep.nodes);
        return ERROR_SET(error, "no node of a control tree has the command %s; see knitctl topology",
                         invocation->command);
    }
    sweep.jobs = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (sweep.jobs == MAP_FAILED)
        memory_run_out();
    handle_signals(on_signal);
    fputs(invocation->as_json ? "{\"nodes\": [" : "", stdout);
    n_failed = run_jobs(&sweep);
    fputs(invocation->as_json ? "\n]}\n" : "", stdout);
    munmap(sweep.jobs, size);
    json_decref(sweep.nodes);
    return n_failed == 0 ||
           ERROR_SET(error, "%s failed on %zu of %zu nodes; see each one's error in the output",
                     invocation->command, n_failed, n_nodes);
}
