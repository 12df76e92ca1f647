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
    struct web_server *web;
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
    write_process(server, &metrics);
    server->source(server->context, &metrics);
    text = text_builder_finish(&builder);
    web_server_reply(request, HTTP_OK, METRICS_CONTENT_TYPE, text, builder.size);
    free(text);
}

bool metrics_server_open(struct metrics_server **server, struct event_base *loop,
                         const struct web_address *address, metrics_source_fn *source, void *context,
                         struct error *error)
{
    static const struct web_service service = {"--metrics", "the metrics", serve};
    struct metrics_server *opened;

    *server = NULL;
    if (!address->size)
        return true;
    opened = memory_zeroed(sizeof *opened);
    *opened = (struct metrics_server){.source = source, .context = context, .started_at = time(NULL)};
    opened->web = web_server_open(loop, address, &service, opened, error);
    if (!opened->web) {
        free(opened);
        return false;
    }
    *server = opened;
    return true;
}

void metrics_server_close(struct metrics_server *server)
{
    if (server)
        web_server_close(server->web);
    free(server);
}
