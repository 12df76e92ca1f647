/* Permissions are those of the doctor's own process, which stands in for a switch started the same way. */
#include <ctype.h>
#include <linux/capability.h>
#include <string.h>
#include <unistd.h>

#include <knit/dpdk_budget.h>

#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/machine.h"
#include "lib/control_socket.h"
#include "lib/memory.h"

#define STATUS "/proc/self/status"
#define BIT(capability) (UINT64_C(1) << (capability))
#define MAPPED_BEYOND_NEED (128 * MIB) /* by a switch without hugepages */

static const struct {
    unsigned number;
    const char *name;
    const char *use;
} capabilities[] = {
    {CAP_NET_ADMIN, "net_admin", "interfaces and taps"},
    {CAP_NET_RAW, "net_raw", "raw frames"},
    {CAP_NET_BROADCAST, "net_broadcast", "XDP offload"},
    {CAP_IPC_LOCK, "ipc_lock", "locking more memory than ulimit -l allows"},
    {CAP_SYS_RAWIO, "sys_rawio", "a NIC without an IOMMU"},
    {CAP_SYS_ADMIN, "sys_admin", "physical addresses"},
    {CAP_DAC_OVERRIDE, "dac_override", "uio's files"},
    {CAP_PERFMON, "perfmon", "XDP offload"},
    {CAP_BPF, "bpf", "XDP"},
};

static unsigned long long read_status(const char *label, int base)
{
    char *text = machine_field(label, STATUS);
    unsigned long long value = strtoull(text, NULL, base);

    free(text);
    return value;
}

static bool may_lock(size_t bytes)
{
    char *limit = machine_field("Max locked memory", "/proc/self/limits");
    bool may = text_after(limit, "unlimited") || strtoull(limit, NULL, 10) >= bytes;

    free(limit);
    return may;
}

static uint64_t find_needs(const struct intent *intent)
{
    uint64_t needs = 0;
    bool locks_memory = intent->has_af_xdp;

    if (intent->interfaces.count > 0 || (intent->is_survey && intent->n_nics == 0))
        needs |= BIT(CAP_NET_ADMIN) | BIT(CAP_NET_RAW);
    if (intent->has_taps)
        needs |= BIT(CAP_NET_ADMIN);
    if (intent->has_af_xdp)
        needs |= BIT(CAP_BPF);
    if (intent->offloads_to_xdp)
        needs |= BIT(CAP_BPF) | BIT(CAP_PERFMON) | BIT(CAP_NET_ADMIN) | BIT(CAP_NET_BROADCAST);
    for (const struct nic *nic = intent->nics; nic < intent->nics + intent->n_nics; nic++) {
        if (!nic->is_network)
            continue;
        if (nic->is_bifurcated)
            needs |= BIT(CAP_NET_ADMIN) | BIT(CAP_NET_RAW);
        if (nic_needs_physical_addresses(nic))
            needs |=
                BIT(CAP_SYS_ADMIN) | BIT(CAP_SYS_RAWIO) | (nic_is_on_vfio(nic) ? 0 : BIT(CAP_DAC_OVERRIDE));
        else
            locks_memory = true;
    }
    if (locks_memory && !may_lock(intent_memory(intent) + MAPPED_BEYOND_NEED))
        needs |= BIT(CAP_IPC_LOCK);
    return needs;
}

/* As "CAP_BPF (XDP), ...". The caller frees it. */
static char *explain(uint64_t set)
{
    struct text_builder text;
    FILE *out = text_builder_start(&text);

    for (size_t i = 0; i < ARRAY_SIZE(capabilities); i++) {
        if (!(set & BIT(capabilities[i].number)))
            continue;
        fputs(ftell(out) ? ", CAP_" : "CAP_", out);
        for (const char *c = capabilities[i].name; *c; c++)
            fputc(toupper(*c), out);
        fprintf(out, " (%s)", capabilities[i].use);
    }
    return text_builder_finish(&text);
}

/* Not setcap: knitd loads any library that DPDK's -d names, so that would give them to every user. */
static void prescribe_shell(uint64_t set, unsigned user, struct report *report)
{
    struct text_builder text;
    FILE *out = text_builder_start(&text);
    char *list;

    for (size_t i = 0; i < ARRAY_SIZE(capabilities); i++) {
        if (set & BIT(capabilities[i].number))
            fprintf(out, "%s+%s", ftell(out) ? "," : "", capabilities[i].name);
    }
    list = text_builder_finish(&text);
    report_command(report, "setpriv --reuid %u --regid %llu --init-groups --inh-caps %s --ambient-caps %s sh",
                   user, read_status("Gid:", 10), list, list);
    free(list);
}

static void check_capabilities(const struct intent *intent, unsigned user, struct report *report)
{
    uint64_t needs = find_needs(intent);
    uint64_t wants = needs | (intent->has_local_port ? BIT(CAP_NET_ADMIN) : 0);
    uint64_t held = read_status("CapEff:", 16);
    enum verdict verdict = needs & ~held ? VERDICT_FAULT : VERDICT_ADVICE;
    char *lacking = explain(wants & ~held);

    if (!*lacking) {
        report_add(report, VERDICT_OK, "user %u has the capabilities that the switch needs", user);
    } else if (user == 0 || wants & ~read_status("CapBnd:", 16)) {
        report_add(report, verdict, "user %u lacks %s; the container or service must grant that", user,
                   lacking);
    } else {
        report_add(report, verdict,
                   "user %u lacks %s; start knitd as root, or from the shell that this opens", user, lacking);
        prescribe_shell(wants, user, report);
    }
    free(lacking);
}

/* Frees the path. */
static void check_device_file(char *path, unsigned user, struct report *report)
{
    char *word = report_quote(path);

    if (!machine_has("%s", path)) {
        report_add(report, VERDICT_FAULT, "there is no %s; a container must be given that device", path);
    } else if (!machine_allows(R_OK | W_OK, "%s", path)) {
        report_add(report, VERDICT_FAULT, "user %u may not open %s", user, path);
        report_command(report, "chown %u %s", user, word);
        report_command(report, "chmod u+rw %s", word);
    }
    free(word);
    free(path);
}

static void check_device_files(const struct nic *nic, unsigned user, struct report *report)
{
    struct text_list verbs = machine_list("", MACHINE_PCI_DEVICES "/%s/infiniband_verbs", nic->address);

    if (nic_is_on_vfio(nic) && !nic->is_bifurcated)
        check_device_file(memory_format("/dev/vfio/%s%d", nic->has_iommu ? "" : "noiommu-", nic->group), user,
                          report);
    for (unsigned i = 0; nic->is_bifurcated && i < verbs.count; i++)
        check_device_file(memory_format("/dev/infiniband/%s", verbs.items[i]), user, report);
    text_list_clear(&verbs);
}

/* knitd makes the usual folder and goes on without it, but fails without one that it was given. */
static void check_socket_folder(const char *path, unsigned user, struct report *report)
{
    const char *end = path ? strrchr(path, '/') : NULL;
    enum verdict verdict = path ? VERDICT_FAULT : VERDICT_ADVICE;
    char *folder;
    char *word;

    if (path && path[0] != '/')
        return; /* it depends on where knitd starts */
    folder =
        end ? memory_format("%.*s", (int)MAX(end - path, 1), path) : memory_format(CONTROL_SOCKET_DIRECTORY);
    word = report_quote(folder);
    if (machine_has("%s", folder)) {
        if (!machine_allows(W_OK | X_OK, "%s", folder))
            report_add(report, verdict,
                       "user %u may not put knitctl's socket in %s; choose a place with --ctl", user, folder);
    } else if (path || !machine_allows(W_OK | X_OK, "/run")) {
        report_add(report, verdict, "there is no folder %s for knitctl's socket", folder);
        report_command(report, "install -d -o %u %s", user, word);
    }
    free(word);
    free(folder);
}

void check_permissions(const struct intent *intent, struct report *report)
{
    unsigned user = (unsigned)read_status("Uid:", 10);

    for (unsigned i = 0; i < intent->n_nics; i++)
        check_device_files(&intent->nics[i], user, report);
    if (intent->has_taps && machine_has("/dev/net/tun"))
        check_device_file(memory_format("/dev/net/tun"), user, report);
    check_socket_folder(intent->control_path, user, report);
    check_capabilities(intent, user, report); /* last, since its command opens a shell */
}
