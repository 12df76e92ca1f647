#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "knitctl/doctor/doctor.h"
#include "knitctl/every_node.h"
#include "knitctl/faults.h"
#include "knitctl/manual.h"
#include "knitctl/requests.h"
#include "knitctl/topology.h"
#include "lib/control_socket.h"
#include "lib/log.h"
#include "lib/options.h"

#define MAX_INTERVAL_MS 3600000

enum general_option {
    OPTION_CTL = 1 << 16,
    OPTION_JSON = 1 << 17,
    OPTION_HELP = 1 << 18,
    OPTION_VERSION = 1 << 19,
    OPTION_NODE = 1 << 20,
    GENERAL_OPTIONS = OPTION_CTL | OPTION_NODE | OPTION_JSON | OPTION_HELP | OPTION_VERSION,
};

static const struct option options[] = {
    {"ctl", required_argument, NULL, OPTION_CTL},
    {"c", required_argument, NULL, OPTION_CTL}, /* an abbreviation that --count would make ambiguous */
    {"node", required_argument, NULL, OPTION_NODE},
    {"json", no_argument, NULL, OPTION_JSON},
    {"help", no_argument, NULL, OPTION_HELP},
    {"version", no_argument, NULL, OPTION_VERSION},
    {"strict", no_argument, NULL, OPTION_STRICT},
    {"no-stats", no_argument, NULL, OPTION_NO_STATS},
    {"n", no_argument, NULL, OPTION_NO_STATS}, /* likewise, with --node */
    {"no", no_argument, NULL, OPTION_NO_STATS},
    {"may-create", no_argument, NULL, OPTION_MAY_CREATE},
    {"follow", no_argument, NULL, OPTION_FOLLOW},
    {"count", required_argument, NULL, OPTION_COUNT},
    {"co", required_argument, NULL, OPTION_COUNT}, /* likewise, with --config and --cores */
    {"interval", required_argument, NULL, OPTION_INTERVAL},
    {"write", required_argument, NULL, OPTION_WRITE},
    {"filter", required_argument, NULL, OPTION_FILTER},
    {"f", required_argument, NULL, OPTION_FILTER}, /* likewise, with --format */
    {"direction", required_argument, NULL, OPTION_DIRECTION},
    {"format", required_argument, NULL, OPTION_FORMAT},
    {"fo", required_argument, NULL, OPTION_FORMAT}, /* likewise, with --follow */
    {"config", required_argument, NULL, OPTION_CONFIG},
    {"cores", required_argument, NULL, OPTION_CORES},
    {"root", required_argument, NULL, OPTION_ROOT},
    {0},
};

static bool take_option(struct invocation *invocation, int option, struct error *error)
{
    invocation->given |= option;
    switch (option) {
    case OPTION_CTL:
        invocation->socket_path = optarg;
        return true;
    case OPTION_NODE:
        if (invocation->node)
            return ERROR_SET(error, "--node is given twice; give one node, or all");
        invocation->node = optarg;
        return *optarg || ERROR_SET(error, "--node is empty; give a node's ID or name, or all");
    case OPTION_COUNT:
        return text_to_number(optarg, 1, UINT_MAX, &invocation->count, error) || ERROR_WRAP(error, "--count");
    case OPTION_INTERVAL:
        return text_to_number(optarg, 1, MAX_INTERVAL_MS, &invocation->interval_ms, error) ||
               ERROR_WRAP(error, "--interval");
    case OPTION_WRITE:
        invocation->output_path = optarg;
        return true;
    case OPTION_FILTER:
        invocation->filter = optarg;
        return true;
    case OPTION_CONFIG:
        invocation->config_path = optarg;
        return true;
    case OPTION_CORES:
        invocation->cores = optarg;
        return true;
    case OPTION_ROOT:
        invocation->root = optarg;
        return true;
    case OPTION_FORMAT:
        invocation->format = optarg;
        return true;
    case OPTION_DIRECTION:
        invocation->direction = optarg;
        return strcmp(optarg, "in") == 0 || strcmp(optarg, "out") == 0 ||
               ERROR_SET(error, "--direction: '%s' is not valid; give in or out", optarg);
    default:
        return true;
    }
}

static bool parse_words(struct invocation *invocation, int argc, char **argv, struct error *error)
{
    opterr = 0;
    for (int option; (option = getopt_long(argc, argv, "hw:", options, NULL)) != -1;) {
        if (option == '?')
            return ERROR_SET(error, "option '%s' is unknown or lacks its value; see knitctl --help",
                             argv[optind - 1]);
        if (option == 'h' || option == 'w')
            option = option == 'h' ? OPTION_HELP : OPTION_WRITE;
        if (!take_option(invocation, option, error))
            return false;
    }
    if (optind < argc && strcmp(argv[optind], "help") == 0) {
        invocation->given |= OPTION_HELP;
        optind++;
    }
    invocation->as_json = invocation->given & OPTION_JSON;
    invocation->command = argv[optind];
    invocation->arguments = argv + optind + (optind < argc);
    invocation->n_arguments = argc - optind - (optind < argc);
    return true;
}

static bool is_for_every_node(const struct invocation *invocation)
{
    return invocation->node && strcmp(invocation->node, "all") == 0;
}

static bool is_endless(const struct invocation *invocation)
{
    return (invocation->entry && invocation->entry->is_endless) || invocation->given & OPTION_FOLLOW;
}

static bool check_node(const struct invocation *invocation, struct error *error)
{
    const struct manual_entry *entry = invocation->entry;
    const char *file = invocation->output_path;

    if (invocation->node && entry && entry->run == doctor_run)
        return ERROR_SET(error, "doctor examines only the machine that it runs on; leave out --node");
    if (!is_for_every_node(invocation))
        return true;
    if (is_endless(invocation) && !invocation->count)
        return ERROR_SET(
            error, "%s would never end, so --node all cannot gather it; add --count N, or name one node",
            invocation->command);
    if (entry && entry->options & OPTION_WRITE && !invocation->as_json && (!file || strcmp(file, "-") == 0))
        return ERROR_SET(error,
                         "with --node all, each node needs a file of its own; add --write FILE, or --json");
    return true;
}

static bool check_usage(const struct invocation *invocation, const struct manual_entry *entry,
                        struct error *error)
{
    unsigned stray = invocation->given & ~(GENERAL_OPTIONS | (entry ? entry->options : 0));

    if (!invocation->command)
        return ERROR_SET(error, "give one command; see knitctl --help");
    for (const struct option *option = options; option->name; option++) {
        if (stray & option->val)
            return ERROR_SET(error, "%s does not take --%s; see knitctl --help", invocation->command,
                             option->name);
    }
    if (invocation->format && entry &&
        !(entry->run == faults_inventory ? faults_check_format : topology_check_format)(invocation->format,
                                                                                        error))
        return false;
    return !entry ||
           (invocation->n_arguments >= entry->least_arguments &&
            invocation->n_arguments <= entry->most_arguments) ||
           ERROR_SET(error,
                     "wrong number of arguments; write knitctl %s %s, with quotes around one that has spaces",
                     entry->name, entry->arguments);
}

static json_t *make_request(const struct invocation *invocation)
{
    json_t *arguments = json_array();

    for (unsigned i = 0; i < invocation->n_arguments; i++)
        json_array_append_new(arguments, control_socket_string(invocation->arguments[i]));
    return json_pack("{so so sb sb sb}", "command", control_socket_string(invocation->command), "arguments",
                     arguments, "strict", invocation->given & OPTION_STRICT, "no-stats",
                     invocation->given & OPTION_NO_STATS, "may-create",
                     invocation->given & OPTION_MAY_CREATE);
}

static bool ask_daemon(struct invocation *invocation, struct error *error)
{
    const struct manual_entry *entry = invocation->entry;
    bool is_for_root = invocation->node || (entry && entry->is_for_root);
    bool good = client_open(&invocation->client, invocation->socket_path, is_for_root ? "knit-root" : "knitd",
                            error) &&
                (!invocation->node || client_connect_to_node(&invocation->client, invocation->node, error)) &&
                (entry ? entry->run : requests_show)(invocation, error);

    client_close(&invocation->client);
    return good;
}

static bool ask(struct invocation *invocation, struct error *error)
{
    const struct manual_entry *entry = invocation->entry;
    bool good;

    invocation->request = make_request(invocation);
    good =
        (!entry || !entry->prepare || entry->prepare(invocation, error)) &&
        (is_for_every_node(invocation) ? every_node_run(invocation, ask_daemon, is_endless(invocation), error)
                                       : ask_daemon(invocation, error));
    json_decref(invocation->request);
    return good;
}

static bool run(struct invocation *invocation, struct error *error)
{
    bool is_local = invocation->entry && invocation->entry->run == doctor_run;
    bool good = is_local ? doctor_run(invocation, error) : ask(invocation, error);

    if (good && (fflush(stdout) != 0 || ferror(stdout)))
        return ERROR_SET(error, "cannot write the output: %s; check where it goes", strerror(errno));
    return good;
}

static int fail(int status, const struct error *error)
{
    LOG_ERROR("%s", error->text);
    return status;
}

int main(int argc, char **argv)
{
    struct invocation invocation = {.interval_ms = 1000};
    const struct manual_entry *entry;
    struct error error;

    if (!parse_words(&invocation, argc, argv, &error))
        return fail(EXIT_USAGE, &error);
    entry = invocation.entry = invocation.command ? manual_find(invocation.command) : NULL;
    if (invocation.given & OPTION_VERSION)
        puts("knitctl " KNIT_VERSION);
    else if (invocation.given & OPTION_HELP && entry)
        manual_print_entry(entry);
    else if (invocation.given & OPTION_HELP)
        manual_print_overview();
    else if (!check_usage(&invocation, entry, &error) || !check_node(&invocation, &error))
        return fail(EXIT_USAGE, &error);
    else if (!run(&invocation, &error))
        return fail(invocation.is_misused ? EXIT_USAGE : EXIT_FAILURE, &error);
    return EXIT_SUCCESS;
}
