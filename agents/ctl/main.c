#include <errno.h>
#include <getopt.h>
#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ctl/print.h"
#include "runtime/control_socket.h"
#include "runtime/log.h"
#include "runtime/target.h"

#define EXIT_USAGE 2
#define PATIENCE_SECONDS 30

static const char usage[] =
    "Usage: knitctl [--ctl PATH] [--json] COMMAND\n"
    "Asks a running Knit daemon.\n\n"
    "Commands:\n"
    "  show        the switch, its ports, controllers and tables\n"
    "  counters    each port's counters, and the drops by reason\n\n"
    "Options:\n"
    "  --ctl PATH  the daemon's socket (default: the only one in " CONTROL_SOCKET_DIRECTORY ")\n"
    "  --json      print JSON for programs\n"
    "  --help      show this text\n"
    "  --version   show the version\n";

static bool find_only_socket(struct target *target, struct error *error)
{
    glob_t found;
    bool good;

    if (glob(CONTROL_SOCKET_DIRECTORY "/*.ctl", 0, NULL, &found) != 0)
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

static json_t *ask(const struct target *target, const char *command, struct error *error)
{
    struct timeval patience = {.tv_sec = PATIENCE_SECONDS};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    json_t *request = json_pack("{so}", "command", control_socket_string(command));
    json_t *reply = NULL;

    if (fd < 0 || connect(fd, &target->address.any, target->address_size) != 0) {
        error_format(error, "cannot reach %s: %s; check that the daemon runs, and run as its user",
                     target->text, strerror(errno));
    } else {
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        if (json_dumpfd(request, fd, JSON_COMPACT) == 0 && write(fd, "\n", 1) == 1)
            reply = json_loadfd(fd, JSON_DISABLE_EOF_CHECK, NULL);
        if (!reply)
            error_format(error, "%s gave no answer; check that it is a daemon's --ctl socket", target->text);
    }
    if (fd >= 0)
        close(fd);
    json_decref(request);
    return reply;
}

static bool run(const char *path, const char *command, bool as_json, struct error *error)
{
    struct target target;
    const char *refusal;
    json_t *result;
    json_t *reply;

    if (!(path ? target_from_path(&target, path, error) : find_only_socket(&target, error)))
        return false;
    reply = ask(&target, command, error);
    if (!reply)
        return false;
    result = json_object_get(reply, "result");
    refusal = json_string_value(json_object_get(reply, "error"));
    if (!result) {
        error_format(error, "%s",
                     refusal ? refusal : "the answer has no result; check the path of the socket");
    } else if (as_json) {
        json_dumpf(result, stdout, JSON_INDENT(2));
        putchar('\n');
    } else {
        print_result(result);
    }
    json_decref(reply);
    return result;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"ctl", required_argument, NULL, 'c'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {0},
    };
    const char *path = NULL;
    bool as_json = false;
    struct error error;

    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
        if (option == 'c') {
            path = optarg;
        } else if (option == 'j') {
            as_json = true;
        } else if (option == 'h' || option == 'v') {
            fputs(option == 'h' ? usage : "knitctl " KNIT_VERSION "\n", stdout);
            return EXIT_SUCCESS;
        } else {
            LOG_ERROR("option '%s' is unknown or lacks its value; see knitctl --help", argv[optind - 1]);
            return EXIT_USAGE;
        }
    }
    if (argc - optind != 1) {
        LOG_ERROR("give one command; see knitctl --help");
        return EXIT_USAGE;
    }
    if (run(path, argv[optind], as_json, &error))
        return EXIT_SUCCESS;
    LOG_ERROR("%s", error.text);
    return EXIT_FAILURE;
}
