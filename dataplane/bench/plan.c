#include "bench/plan.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <math.h>
#include <rte_ether.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "bench/test_frame.h"
#include "lib/memory.h"

#define MAX_FRAME_SIZE 16384
#define MAX_FLOWS (1U << 24)
#define MAX_SECONDS 1e7
#define MAX_RATE 1e10
#define MAX_COUNT 1e15
#define UNSET (-1)

static const unsigned rfc2544_sizes[] = {64, 128, 256, 512, 1024, 1280, 1518};

/* A decimal number, which may have a fraction and end in k, M or G. */
static bool parse_amount(const char *text, double least, double most, double *amount, struct error *error)
{
    static const char multiples[] = "kmg";
    size_t length = strspn(text, "0123456789.");
    const char *multiple = text[length] ? strchr(multiples, tolower((unsigned char)text[length])) : NULL;
    char *end;

    *amount = strtod(text, &end);
    for (const char *step = multiples; multiple && step <= multiple; step++)
        *amount *= 1000;
    if (length == 0 || end != text + length || end[multiple != NULL] || *amount < least || *amount > most)
        return ERROR_SET(error, "'%s' is not a number from %g to %g; write one such as 0.5, 20 or 1.5M", text,
                         least, most);
    return true;
}

static bool parse_flag(const char *text, bool *flag, struct error *error)
{
    *flag = strcasecmp(text, "yes") == 0 || strcasecmp(text, "true") == 0;
    return *flag || strcasecmp(text, "no") == 0 || strcasecmp(text, "false") == 0 ||
           ERROR_SET(error, "'%s' is neither yes nor no; give one of them", text);
}

static bool parse_device(const char *text, struct port_spec *spec, unsigned number, struct error *error)
{
    char *whole = memory_format("%u=%s%s", number, text_after(text, "dpdk:") ? "" : "dpdk:", text);
    bool good = port_spec_parse(spec, whole, error);

    free(whole);
    return good;
}

static bool parse_mac(const char *text, uint8_t *mac, struct error *error)
{
    struct rte_ether_addr address;

    if (rte_ether_unformat_addr(text, &address) != 0)
        return ERROR_SET(error, "'%s' is not a MAC address; write one such as 02:00:00:00:00:02", text);
    memcpy(mac, address.addr_bytes, ETH_ALEN);
    return true;
}

static bool parse_ip(const char *text, struct ip_address *address, struct error *error)
{
    address->family = strchr(text, ':') ? AF_INET6 : AF_INET;
    return inet_pton(address->family, text, address->bytes) == 1 ||
           ERROR_SET(error, "'%s' is not an IP address; write one such as 198.18.0.1 or 2001:2::1", text);
}

#define SETTER(name, call)                                                        \
    static bool set_##name(void *context, const char *value, struct error *error) \
    {                                                                             \
        struct plan *plan = context;                                              \
                                                                                  \
        return (call);                                                            \
    }

SETTER(sender, parse_device(value, &plan->sender, 1, error))
SETTER(receiver, parse_device(value, &plan->receiver, 2, error))
SETTER(flows, text_to_number(value, 1, MAX_FLOWS, &plan->n_flows, error))
SETTER(source_mac, parse_mac(value, plan->source_mac, error))
SETTER(destination_mac, parse_mac(value, plan->destination_mac, error))
SETTER(source, parse_ip(value, &plan->source, error))
SETTER(destination, parse_ip(value, &plan->destination, error))
SETTER(rate, parse_amount(value, 1, MAX_RATE, &plan->rate, error))
SETTER(seconds, parse_amount(value, 0, MAX_SECONDS, &plan->seconds, error))
SETTER(settle, parse_amount(value, 0, MAX_SECONDS, &plan->settle_seconds, error))
SETTER(link_wait, parse_amount(value, 0, MAX_SECONDS, &plan->link_seconds, error))
SETTER(probe, parse_amount(value, 0, MAX_SECONDS, &plan->probe_seconds, error))
SETTER(search, parse_flag(value, &plan->searches, error))
SETTER(loss, parse_amount(value, 0, 100, &plan->loss_percent, error))
SETTER(resolution, parse_amount(value, 0.001, 50, &plan->resolution_percent, error))
SETTER(json, parse_flag(value, &plan->prints_json, error))
SETTER(cpu, text_to_number(value, 0, CPU_SETSIZE - 1, (unsigned *)&plan->cpu, error))
SETTER(mbufs, text_to_number(value, 1, 1U << 26, &plan->n_mbufs, error))

static bool set_count(void *context, const char *value, struct error *error)
{
    double count;

    if (!parse_amount(value, 1, MAX_COUNT, &count, error))
        return false;
    ((struct plan *)context)->count = (uint64_t)llround(count);
    return true;
}

static bool set_capture(void *context, const char *value, struct error *error)
{
    struct plan *plan = context;

    free(plan->capture_path);
    plan->capture_path = memory_format("%s", value);
    return true;
}

static bool set_sizes(void *context, const char *value, struct error *error)
{
    struct plan *plan = context;
    char *copy = memory_format("%s", value);
    bool good = true;

    plan->n_sizes = 0;
    for (char *rest = copy; good && rest; plan->n_sizes++) {
        const char *word = strsep(&rest, ",");

        word += strspn(word, " ");
        if (plan->n_sizes == PLAN_MAX_SIZES)
            good = ERROR_SET(error, "too many sizes; give at most %d", PLAN_MAX_SIZES);
        else if (strcasecmp(word, "imix") == 0)
            plan->sizes[plan->n_sizes] = SIZE_IMIX;
        else
            good =
                text_to_number(word, RTE_ETHER_MIN_LEN, MAX_FRAME_SIZE, &plan->sizes[plan->n_sizes], error);
    }
    free(copy);
    return good;
}

static const struct option_row rows[] = {
    {"tx", "DEVARGS", "the DPDK device to send on", set_sender},
    {"rx", "DEVARGS", "the device to receive on (default: the same); alone, only count", set_receiver},
    {"size", "LIST", "frame sizes with FCS, or imix, run in turn (default 64)", set_sizes},
    {"flows", "N", "UDP flows, which differ in source port and address (default 1)", set_flows},
    {"pcap", "FILE", "replay a capture in a loop instead", set_capture},
    {"src-mac", "MAC", "default 02:00:00:00:00:01", set_source_mac},
    {"dst-mac", "MAC", "default 02:00:00:00:00:02", set_destination_mac},
    {"src-ip", "ADDRESS", "of the first flow (default 198.18.0.1, or 2001:2::1)", set_source},
    {"dst-ip", "ADDRESS", "IPv4 or IPv6 (default 198.19.0.1, or 2001:2:0:1::1)", set_destination},
    {"rate", "PPS", "frames a second, such as 1.5M (default: all that the device takes)", set_rate},
    {"duration", "SECONDS", "of each trial; 0 is until Ctrl-C (default 10, or 60 in a search)", set_seconds},
    {"count", "N", "end a trial after so many frames", set_count},
    {"settle", "SECONDS", "wait this long for frames that are still out (default 2)", set_settle},
    {"wait", "SECONDS", "wait this long for the links to come up (default 30)", set_link_wait},
    {"probe", "SECONDS", "with --rx, first wait this long for a frame to get through (default 10)",
     set_probe},
    {"rfc2544", NULL, "search for the highest rate without loss, up to --rate", set_search},
    {"loss", "PERCENT", "the loss that a search accepts (default 0)", set_loss},
    {"resolution", "PERCENT", "of the first trial's rate, at which a search ends (default 0.5)",
     set_resolution},
    {"json", NULL, "print the results as JSON", set_json},
    {"core", "CPU", "the CPU that sends and receives (default: any)", set_cpu},
    {"mbufs", "N", "packet buffers (default: enough for the devices)", set_mbufs},
};

static const struct option_table table = {
    .program = "knit-bench",
    .usage = "Usage: knit-bench [OPTION]... [-- EAL-OPTION...]\n"
             "Sends frames through a switch, and measures their rate, loss and latency.\n\n"
             "  knit-bench --tx 0000:03:00.0 --rx 0000:03:00.1 --core 2 --size 64,imix --flows 65536\n"
             "  knit-bench --tx net_memif0,id=0 --rx net_memif1,id=1 --rfc2544 --json\n",
    .rows = rows,
    .n_rows = ARRAY_SIZE(rows),
};

static bool check_combination(const struct plan *plan, struct error *error)
{
    if (!plan->sender.number && !plan->receiver.number)
        return ERROR_SET(error, "there is no device; give --tx, --rx or both");
    if (!plan->sender.number &&
        (plan->searches || plan->capture_path || plan->n_sizes || plan->n_flows || plan->rate > 0))
        return ERROR_SET(error, "there is no device to send on; give --tx");
    if (plan->capture_path &&
        (plan->n_sizes || plan->n_flows || plan->source.family || plan->destination.family))
        return ERROR_SET(error,
                         "a capture is replayed as it is; leave out --size, --flows and the addresses");
    if (plan->source.family && plan->destination.family && plan->source.family != plan->destination.family)
        return ERROR_SET(error, "--src-ip and --dst-ip are of different IP versions; give two of one");
    if (plan->searches && (plan->count || plan->seconds == 0))
        return ERROR_SET(error, "a search needs trials of a fixed length; give --duration, and no --count");
    return true;
}

/* The addresses are those that RFC 2544 and RFC 5180 set aside for benchmarks. */
static void choose_defaults(struct plan *plan)
{
    const bool is_ipv6 = plan->source.family == AF_INET6 || plan->destination.family == AF_INET6;
    struct error ignored;

    if (!plan->source.family)
        parse_ip(is_ipv6 ? "2001:2::1" : "198.18.0.1", &plan->source, &ignored);
    if (!plan->destination.family)
        parse_ip(is_ipv6 ? "2001:2:0:1::1" : "198.19.0.1", &plan->destination, &ignored);
    if (plan->n_sizes == 0) {
        plan->n_sizes = plan->searches && !plan->capture_path ? ARRAY_SIZE(rfc2544_sizes) : 1;
        memcpy(plan->sizes, rfc2544_sizes, sizeof rfc2544_sizes);
        plan->sizes[0] = test_frame_least_size(plan->source.family);
    }
    if (plan->seconds == UNSET && plan->searches)
        plan->seconds = 60;
    else if (plan->seconds == UNSET)
        plan->seconds = plan->count || !plan->sender.number ? 0 : 10;
    plan->n_flows = MAX(1, plan->n_flows);
}

enum options_outcome plan_parse(struct plan *plan, int argc, char **argv, struct error *error)
{
    enum options_outcome outcome;
    int rest;

    *plan = (struct plan){.source_mac = {2, 0, 0, 0, 0, 1},
                          .destination_mac = {2, 0, 0, 0, 0, 2},
                          .seconds = UNSET,
                          .settle_seconds = 2,
                          .link_seconds = 30,
                          .probe_seconds = 10,
                          .resolution_percent = 0.5,
                          .cpu = UNSET};
    outcome = options_parse(&table, plan, argc, argv, &rest, error);
    if (outcome != OPTIONS_PARSED)
        return outcome;
    for (; rest < argc; rest++)
        text_list_add(&plan->eal_options, argv[rest]);
    if (!check_combination(plan, error))
        return OPTIONS_WRONG;
    choose_defaults(plan);
    for (unsigned i = 0; i < plan->n_sizes; i++) {
        if (plan->sizes[i] != SIZE_IMIX && plan->sizes[i] < test_frame_least_size(plan->source.family)) {
            error_format(error, "--size: %u bytes cannot hold IPv6 and a time stamp; give at least %u",
                         plan->sizes[i], test_frame_least_size(plan->source.family));
            return OPTIONS_WRONG;
        }
    }
    return OPTIONS_PARSED;
}

void plan_release(struct plan *plan)
{
    free(plan->capture_path);
    text_list_clear(&plan->eal_options);
}
