#include "knitctl/capture.h"

#include <errno.h>
#include <pcap/pcap.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/text.h"

#define SNAPSHOT_LENGTH 262144

struct capture {
    const struct invocation *invocation;
    struct error *error;
    bool has_failed;
    pcap_t *format;
    pcap_dumper_t *file;
    struct bpf_program filter;
    unsigned n_written;
    json_int_t n_lost;
};

static volatile sig_atomic_t is_interrupted;
static int daemon_socket;

/* Whatever the program is doing, its next read then ends. */
static void on_signal(int signal)
{
    is_interrupted = true;
    shutdown(daemon_socket, SHUT_RD);
}

static json_int_t member(json_t *item, const char *name)
{
    return json_integer_value(json_object_get(item, name));
}

static const char *path_of(const struct capture *capture)
{
    return capture->invocation->output_path ? capture->invocation->output_path : "-";
}

static bool flush(struct capture *capture)
{
    if (capture->file ? pcap_dump_flush(capture->file) == 0 : fflush(stdout) == 0)
        return true;
    capture->has_failed = true;
    return ERROR_SET(capture->error, "cannot write %s: %s; choose another file", path_of(capture),
                     strerror(errno));
}

/* Only once the daemon has agreed, so that a mistyped port does not cost an earlier capture. */
static bool start(struct capture *capture, json_t *item)
{
    if (!capture->invocation->as_json &&
        !(capture->file = pcap_dump_open(capture->format, path_of(capture)))) {
        capture->has_failed = true;
        return ERROR_SET(capture->error, "cannot write %s; choose another file",
                         pcap_geterr(capture->format));
    }
    LOG_INFO("capturing on %zu ports", json_array_size(json_object_get(item, "ports")));
    return flush(capture);
}

static bool take_item(void *context, json_t *item)
{
    struct capture *capture = context;
    const char *wanted = capture->invocation->direction;
    const char *direction = json_string_value(json_object_get(item, "direction"));
    const char *hex = json_string_value(json_object_get(item, "frame"));
    struct pcap_pkthdr header = {{member(item, "seconds"), member(item, "nanoseconds")}};
    uint8_t *frame;
    size_t size;

    if (!hex || !direction)
        return start(capture, item);
    capture->n_lost = member(item, "lost");
    frame = text_to_bytes(hex, &size);
    header.caplen = header.len = size;
    if (frame && (!wanted || strcmp(wanted, direction) == 0) &&
        pcap_offline_filter(&capture->filter, &header, frame)) {
        capture->n_written++;
        if (capture->file) {
            pcap_dump((u_char *)capture->file, &header, frame);
        } else {
            json_dumpf(item, stdout, JSON_COMPACT);
            putchar('\n');
        }
    }
    free(frame);
    return flush(capture) && (!capture->invocation->count || capture->n_written < capture->invocation->count);
}

static bool receive(struct capture *capture, struct invocation *invocation)
{
    struct sigaction stop = {.sa_handler = on_signal, .sa_flags = SA_RESTART};
    json_t *result;
    bool good;

    daemon_socket = invocation->client.socket;
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    client_wait_for_ever(&invocation->client);
    result = client_call(&invocation->client, invocation->request, take_item, capture, capture->error);
    good = (result || is_interrupted) && !capture->has_failed;
    json_decref(result);
    if (good)
        LOG_INFO("captured %u frames; %lld came too fast and were missed", capture->n_written,
                 capture->n_lost);
    return good;
}

bool capture_run(struct invocation *invocation, struct error *error)
{
    struct capture capture = {invocation, error};
    bool good;

    if (invocation->as_json && invocation->output_path)
        return ERROR_SET(error, "--json prints the frames; leave out --write");
    if (!invocation->as_json && !invocation->output_path && isatty(STDOUT_FILENO))
        return ERROR_SET(error, "a capture is not for a terminal; add --write FILE, or pipe it to a program");
    capture.format = memory_checked(
        pcap_open_dead_with_tstamp_precision(DLT_EN10MB, SNAPSHOT_LENGTH, PCAP_TSTAMP_PRECISION_NANO));
    good = pcap_compile(capture.format, &capture.filter, invocation->filter ? invocation->filter : "", true,
                        PCAP_NETMASK_UNKNOWN) == 0;
    if (good) {
        good = receive(&capture, invocation);
        pcap_freecode(&capture.filter);
    } else {
        error_format(error, "--filter: %s; see man pcap-filter", pcap_geterr(capture.format));
    }
    if (capture.file && strcmp(path_of(&capture), "-") != 0)
        pcap_dump_close(capture.file);
    pcap_close(capture.format);
    return good;
}
