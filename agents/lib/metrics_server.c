#include "lib/metrics_server.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/text.h"
#include "lib/web_server.h"

struct metrics_server {
    struct web_server *web; /* or NULL */
    struct metrics_imports imports;
    metrics_source_fn *source;
    void *context;
    time_t started_at;
};

static void write_memory(struct metrics *metrics)
{
    struct error ignored;
    char *pages = text_read_file("/proc/self/statm", 256, &ignored);
    const char *resident = pages ? strchr(pages, ' ') : NULL;

    if (resident)
        metrics_write(metrics, "process_resident_memory_bytes", "Memory in use, without DPDK's hugepages.",
                      strtoull(resident, NULL, 10) * sysconf(_SC_PAGESIZE));
    free(pages);
}

static void write_process(const struct metrics_server *server, struct metrics *metrics)
{
    struct timespec used = {0};

    metrics_start(metrics, "knit_build_info", "The program and its version.");
    metrics_add(metrics,
                METRICS_LABELS({"program", program_invocation_short_name}, {"version", KNIT_VERSION}), 1);
    metrics_write(metrics, "process_start_time_seconds", "When it started, since 1970.", server->started_at);
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    metrics_start(metrics, "process_cpu_seconds_total", "CPU time of all threads.");
    metrics_add_seconds(metrics, NULL, used.tv_sec * NS_PER_SECOND + used.tv_nsec);
    write_memory(metrics);
    metrics_write(metrics, "knit_log_lines_left_out_total", "Lines that exceeded the log's rate.",
                  log_count_left_out());
}

static void serve(void *context, struct evhttp_request *request, const char *path)
{
    const struct metrics_server *server = context;
    struct text_builder builder;
    struct metrics metrics;
    char *text;

    if (strcmp(path, "/metrics") != 0) {
        web_server_refuse(request, HTTP_NOTFOUND, "there is no such page; ask for /metrics\n");
        return;
    }
    metrics = (struct metrics){.stream = text_builder_start(&builder)};
    if (server->imports.gather)
        metrics.imported = server->imports.gather(server->imports.context);
    write_process(server, &metrics);
    server->source(server->context, &metrics);
    metrics_finish(&metrics);
    text = text_builder_finish(&builder);
    web_server_reply(request, HTTP_OK, METRICS_CONTENT_TYPE, text, builder.size);
    free(text);
}

static json_t *list_families(void *context, struct control_call *call)
{
    const struct metrics_server *server = context;
    struct metrics metrics = {.families = json_array()};

    write_process(server, &metrics);
    server->source(server->context, &metrics);
    return json_pack("{so}", "families", metrics.families);
}

bool metrics_server_open(struct metrics_server **server, struct daemon *daemon,
                         const struct web_address *address, metrics_source_fn *source, void *context,
                         struct error *error)
{
    static const struct web_service service = {"--metrics", "the metrics", serve};
    static const struct control_command commands[] = {{"metrics", list_families, 0, 0, .only_reads = true},
                                                      {0}};
    struct metrics_server *opened = memory_zeroed(sizeof *opened);

    *server = NULL;
    *opened = (struct metrics_server){.source = source, .context = context, .started_at = time(NULL)};
    if (address->size && !(opened->web = web_server_open(daemon->loop, address, &service, opened, error))) {
        free(opened);
        return false;
    }
    control_socket_add_commands(daemon->control, commands, opened);
    *server = opened;
    return true;
}

void metrics_server_import(struct metrics_server *server, struct metrics_imports imports)
{
    server->imports = imports;
}

void metrics_server_close(struct metrics_server *server)
{
    if (server && server->web)
        web_server_close(server->web);
    free(server);
}
