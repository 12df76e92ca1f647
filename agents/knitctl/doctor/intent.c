#include "knitctl/doctor/intent.h"

#include <limits.h>
#include <net/if.h>
#include <string.h>

#include <knit/dpdk_budget.h>

#include "knitctl/doctor/machine.h"
#include "lib/config_file.h"
#include "lib/cpu_list.h"
#include "lib/memory.h"
#include "lib/options.h"

bool intent_has_nic(const struct intent *intent, const char *address)
{
    for (unsigned i = 0; i < intent->n_nics; i++) {
        if (strcmp(intent->nics[i].address, address) == 0)
            return true;
    }
    return false;
}

static void add_nic(struct intent *intent, const struct nic *nic)
{
    if (intent_has_nic(intent, nic->address))
        return;
    intent->nics = memory_resize(intent->nics, (intent->n_nics + 1) * sizeof *nic);
    intent->nics[intent->n_nics++] = *nic;
}

static void add_dpdk_device(struct intent *intent, const char *devargs)
{
    char *name = memory_format("%.*s", (int)strcspn(devargs, ","), devargs);
    struct nic nic;

    if (nic_read(&nic, name))
        add_nic(intent, &nic);
    else
        intent->n_virtual_devices++;
    free(name);
}

static bool add_port(struct intent *intent, const char *spec, struct error *error)
{
    size_t digits = strspn(spec, "0123456789");
    const char *device = digits && spec[digits] == '=' ? spec + digits + 1 : spec;
    const char *devargs = text_after(device, "dpdk:");
    bool is_tap = text_after(device, "tap:");
    bool is_xdp = text_after(device, "xdp:");
    const char *name = is_tap || is_xdp ? strchr(device, ':') + 1 : device;
    struct nic nic;

    intent->is_survey = false;
    if (devargs && *devargs)
        add_dpdk_device(intent, devargs);
    else if (text_after(device, "vhost:") && device[strlen("vhost:")])
        intent->n_virtual_devices++;
    else if (nic_read(&nic, device))
        add_nic(intent, &nic);
    else if (!*name || strlen(name) >= IFNAMSIZ || strpbrk(name, "/:% \t\n"))
        return ERROR_SET(
            error,
            "'%s' is not a port; write a PCI address, IFACE, tap:NAME, xdp:IFACE, dpdk:DEVARGS or vhost:PATH",
            spec);
    else if (!is_tap)
        text_list_add(&intent->interfaces, name);
    intent->has_taps |= is_tap;
    intent->has_af_xdp |= is_xdp;
    return true;
}

static bool set_cores(struct intent *intent, const char *list, struct error *error)
{
    return cpu_list_parse(list, &intent->cores) ||
           ERROR_SET(error, "'%s' is not a list of CPUs; write one such as 2 or 2,4-7", list);
}

/* Other keys make no demands on the machine, and are for knitd to judge. */
static bool apply_key(void *context, const char *section, const char *key, char *value, struct error *error)
{
    struct intent *intent = context;
    char *rest;

    if (*section && strcasecmp(section, "knitd") != 0)
        return ERROR_SET(error, "[%s] is not knitd's section; give knitd's file", section);
    if (strcasecmp(key, "port") == 0)
        return add_port(intent, value, error);
    if (strcasecmp(key, "cores") == 0)
        return set_cores(intent, value, error);
    if (strcasecmp(key, "mbufs") == 0)
        return text_to_number(value, 1, UINT_MAX, &intent->n_mbufs, error);
    if (strcasecmp(key, "ctl") == 0)
        return options_set_text(&intent->control_path, value, error);
    if (strcasecmp(key, "local-port") == 0)
        intent->has_local_port = strcasecmp(value, "none") != 0;
    if (strcasecmp(key, "offload") == 0)
        intent->offloads_to_xdp = strcasecmp(value, "xdp") == 0;
    if (strcasecmp(key, "eal") == 0) {
        for (char *word = strtok_r(value, " \t", &rest); word; word = strtok_r(NULL, " \t", &rest))
            text_list_add(&intent->eal_options, word);
    }
    return true;
}

static void add_bound_nics(struct intent *intent)
{
    struct text_list addresses = machine_list("", MACHINE_PCI_DEVICES);

    for (unsigned i = 0; i < addresses.count; i++) {
        struct nic nic;

        if (nic_read(&nic, addresses.items[i]) && nic.is_network && !nic.is_bifurcated &&
            (nic_is_on_vfio(&nic) || nic_is_on_uio(&nic)))
            add_nic(intent, &nic);
    }
    text_list_clear(&addresses);
}

bool intent_read(struct intent *intent, const struct invocation *invocation, struct error *error)
{
    *intent = (struct intent){.is_survey = true, .has_local_port = true};
    if (invocation->config_path && !config_file_read(invocation->config_path, apply_key, intent, error))
        return false;
    if (invocation->cores && !set_cores(intent, invocation->cores, error))
        return ERROR_WRAP(error, "--cores");
    for (unsigned i = 0; i < invocation->n_arguments; i++) {
        if (!add_port(intent, invocation->arguments[i], error))
            return false;
    }
    if (intent->is_survey)
        add_bound_nics(intent);
    return true;
}

void intent_release(struct intent *intent)
{
    free(intent->nics);
    free(intent->control_path);
    text_list_clear(&intent->interfaces);
    text_list_clear(&intent->eal_options);
}

const char *intent_eal_option(const struct intent *intent, const char *start)
{
    for (unsigned i = 0; i < intent->eal_options.count; i++) {
        const char *rest = text_after(intent->eal_options.items[i], start);

        if (rest && *rest)
            return rest + (*rest == '=');
        if (rest)
            return i + 1 < intent->eal_options.count ? intent->eal_options.items[i + 1] : "";
    }
    return NULL;
}

size_t intent_memory(const struct intent *intent)
{
    unsigned n_threads = MAX(1, CPU_COUNT(&intent->cores));
    unsigned usual = dpdk_budget_mbufs(n_threads, intent->n_nics, intent->n_virtual_devices);

    return dpdk_budget_bytes(intent->n_mbufs ? intent->n_mbufs : usual,
                             intent->n_nics + intent->n_virtual_devices);
}
