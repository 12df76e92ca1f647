#include <rte_ether.h>
#include <signal.h>
#include <unistd.h>

#include "base/rcu.h"
#include "bench/report.h"
#include "bench/search.h"
#include "lib/clock.h"
#include "lib/doorbell.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "ports/drivers/device_dpdk.h"
#include "ports/drivers/eal.h"

#define LINK_POLL_US 10000
#define JSON_DIGITS 9

static void on_stop_signal(int signal)
{
    trial_is_interrupted = true;
}

static bool wait_for_link(const struct rig *rig, struct device *device, const char *option,
                          struct error *error)
{
    const uint64_t end = clock_now_ns() + (uint64_t)(rig->plan->link_seconds * NS_PER_SECOND);
    struct device_link link;

    while (!device->ops->read_link(device, &link) || !link.has_carrier) {
        if (trial_is_interrupted || clock_now_ns() >= end)
            return ERROR_SET(error, "%s: the link is down; connect the other end, or raise --wait", option);
        usleep(LINK_POLL_US);
    }
    return true;
}

static bool has_passed(const struct plan *plan, const struct trial *trial)
{
    return trial->sent.packets > 0 && trial_loss_percent(trial) <= plan->loss_percent;
}

/* Runs one trial, or a search, and adds what they found to `result`. */
static bool measure(const struct rig *rig, const struct traffic *traffic, const char *label, json_t *result,
                    struct error *error)
{
    const struct plan *plan = rig->plan;
    struct search search = {.resolution = plan->resolution_percent / 100};
    json_t *trials = json_array();
    struct trial *best = NULL;
    double rate = plan->rate;

    json_object_set_new(result, "trials", trials);
    do {
        struct trial *trial = trial_run(rig, traffic, rate, error);
        double reached;

        if (!trial) {
            free(best);
            return false;
        }
        json_array_append_new(trials, report_describe_trial(trial));
        if (!plan->prints_json)
            report_print_trial(label, trial);
        reached = trial_per_second(trial, trial->sent.packets);
        rate = search_next(&search, rate, reached, has_passed(plan, trial));
        if (has_passed(plan, trial) && (!best || reached > trial_per_second(best, best->sent.packets)))
            RTE_SWAP(best, trial);
        free(trial);
    } while (plan->searches && rate > 0 && !trial_is_interrupted);
    if (plan->searches && !trial_is_interrupted) {
        json_object_set_new(result, "throughput", best ? report_describe_trial(best) : json_null());
        if (!plan->prints_json)
            report_print_throughput(label, best);
    }
    free(best);
    return true;
}

static json_t *describe_frames(const struct plan *plan, unsigned size, char *label, size_t room)
{
    if (!plan->sender.number || plan->capture_path) {
        snprintf(label, room, plan->capture_path ? "capture" : "sink");
        return json_pack("{sn sn}", "size", "flows");
    }
    if (size == SIZE_IMIX)
        snprintf(label, room, "IMIX");
    else
        snprintf(label, room, "%u bytes", size);
    return json_pack("{so si}", "size", size == SIZE_IMIX ? json_string("imix") : json_integer(size), "flows",
                     plan->n_flows);
}

static bool measure_all(const struct rig *rig, struct traffic *const *traffics, struct error *error)
{
    const struct plan *plan = rig->plan;
    const uint64_t n_probes =
        plan->sender.number && plan->receiver.number ? trial_probe(rig, traffics[0]) : 0;
    json_t *report = json_pack("{sI s[]}", "probes", (json_int_t)n_probes, "results");
    bool good = true;

    for (unsigned i = 0; good && i < plan->n_sizes && !trial_is_interrupted; i++) {
        char label[32];
        json_t *result = describe_frames(plan, plan->sizes[i], label, sizeof label);

        json_array_append_new(json_object_get(report, "results"), result);
        good = measure(rig, traffics[i], label, result, error);
    }
    json_object_set_new(report, "interrupted", json_boolean(trial_is_interrupted));
    if (good && plan->prints_json) {
        json_dumpf(report, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(JSON_DIGITS));
        putchar('\n');
    }
    json_decref(report);
    return good;
}

static bool open_devices(struct rig *rig, unsigned longest, int link_changed, struct error *error)
{
    const struct plan *plan = rig->plan;
    const struct dpdk_settings settings = {1, longest, link_changed};

    if (plan->sender.number && !(rig->sender = device_dpdk_open(plan->sender.device, &settings, error)))
        return ERROR_WRAP(error, "--tx");
    rig->receiver = rig->sender;
    if (plan->receiver.number && strcmp(plan->receiver.device, plan->sender.device) != 0 &&
        !(rig->receiver = device_dpdk_open(plan->receiver.device, &settings, error)))
        return ERROR_WRAP(error, "--rx");
    if (rig->sender && longest > rig->sender->max_frame_size)
        return ERROR_SET(error,
                         "--tx: the device takes frames of up to %u bytes, and one has %u; send smaller "
                         "ones, or give memif a larger bsize",
                         rig->sender->max_frame_size + RTE_ETHER_CRC_LEN, longest + RTE_ETHER_CRC_LEN);
    LOG_INFO("the devices are open, %s hugepages", rte_eal_has_hugepages() ? "on" : "without");
    return (!rig->sender || wait_for_link(rig, rig->sender, "--tx", error)) &&
           (!rig->receiver || wait_for_link(rig, rig->receiver, "--rx", error));
}

static bool run_on_devices(const struct plan *plan, struct traffic *const *traffics, struct error *error)
{
    const struct port_spec devices[] = {plan->sender, plan->receiver};
    cpu_set_t cpus = {0};
    struct rig rig = {.plan = plan};
    unsigned longest = plan->sender.number ? 0 : RTE_ETHER_MAX_JUMBO_FRAME_LEN;
    int link_changed;
    bool good;

    for (unsigned i = 0; i < plan->n_sizes && traffics[i]; i++)
        longest = MAX(longest, traffic_longest(traffics[i]));
    if (plan->cpu >= 0)
        CPU_SET(plan->cpu, &cpus);
    rig.pool = eal_start(
        &(struct eal_settings){devices, ARRAY_SIZE(devices), 1, plan->n_mbufs, &cpus, &plan->eal_options},
        error);
    if (!rig.pool)
        return false;
    rcu_init();
    rcu_reader_register(TRIAL_READER);
    link_changed = doorbell_open(error);
    good = link_changed >= 0 && open_devices(&rig, longest, link_changed, error) &&
           measure_all(&rig, traffics, error);
    if (rig.receiver && rig.receiver != rig.sender)
        rig.receiver->ops->close(rig.receiver);
    if (rig.sender)
        rig.sender->ops->close(rig.sender);
    if (link_changed >= 0)
        close(link_changed);
    rcu_finish();
    eal_stop();
    return good;
}

static bool run(const struct plan *plan, struct error *error)
{
    struct traffic *traffics[PLAN_MAX_SIZES] = {0};
    bool good;

    if (plan->capture_path && !(traffics[0] = traffic_read(plan->capture_path, error)))
        return false;
    for (unsigned i = 0; plan->sender.number && !plan->capture_path && i < plan->n_sizes; i++)
        traffics[i] = traffic_generate(plan, plan->sizes[i]);
    signal(SIGINT, on_stop_signal);
    signal(SIGTERM, on_stop_signal);
    good = run_on_devices(plan, traffics, error);
    for (unsigned i = 0; i < plan->n_sizes && traffics[i]; i++)
        traffic_destroy(traffics[i]);
    return good;
}

int main(int argc, char **argv)
{
    struct plan plan;
    struct error error;
    enum options_outcome outcome = plan_parse(&plan, argc, argv, &error);
    int status = EXIT_SUCCESS;

    if (outcome == OPTIONS_WRONG)
        status = EXIT_USAGE;
    else if (outcome == OPTIONS_PARSED && !run(&plan, &error))
        status = EXIT_FAILURE;
    if (status != EXIT_SUCCESS)
        LOG_ERROR("%s", error.text);
    plan_release(&plan);
    return status;
}
