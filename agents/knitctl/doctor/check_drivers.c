#include <string.h>

#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/interfaces.h"
#include "knitctl/doctor/machine.h"
#include "lib/memory.h"

#define NO_IOMMU_MODE "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode"

/* The kernel drivers that DPDK works beside, and the modules through which it does. */
static const struct {
    const char *driver;
    const char *verbs;
} bifurcated[] = {{"mlx5_core", "mlx5_ib"}, {"mlx4_core", "mlx4_ib"}, {"mana", "mana_ib"}};

static const char *driver_of(const struct nic *nic)
{
    return *nic->driver ? nic->driver : "no driver";
}

static void check_bifurcated(const struct nic *nic, struct report *report)
{
    for (size_t i = 0; i < ARRAY_SIZE(bifurcated); i++) {
        if (strcmp(nic->driver, bifurcated[i].driver) != 0)
            continue;
        if (machine_has(MACHINE_PCI_DEVICES "/%s/infiniband_verbs", nic->address)) {
            report_add(report, VERDICT_OK, "%s is bound to %s, which DPDK works beside", nic->address,
                       nic->driver);
        } else {
            report_add(report, VERDICT_FAULT,
                       "%s keeps %s, but lacks the verbs device that DPDK reaches it by", nic->address,
                       nic->driver);
            report_command(report, "modprobe -a ib_uverbs %s", bifurcated[i].verbs);
        }
        return;
    }
    report_add(report, VERDICT_FAULT,
               "%s is bound to %s, but DPDK needs this NIC to keep the kernel's own driver", nic->address,
               driver_of(nic));
    nic_prescribe_driver(nic, "", report);
}

/* Debian's kernels are built without it. */
static bool has_no_iommu_mode(void)
{
    char *release = machine_text("/proc/sys/kernel/osrelease");
    bool has =
        machine_has(NO_IOMMU_MODE) || machine_text_has("\nCONFIG_VFIO_NOIOMMU=y", "/boot/config-%s", release);

    free(release);
    return has;
}

static void check_uio(const struct nic *nic, struct report *report)
{
    bool is_translated = machine_text_has("DMA", "/sys/kernel/iommu_groups/%d/type", nic->group);

    if (!nic->has_iommu) {
        report_add(report, VERDICT_OK, "%s is bound to %s", nic->address, nic->driver);
        return;
    }
    report_add(report, is_translated ? VERDICT_FAULT : VERDICT_ADVICE, "%s is bound to %s, %s", nic->address,
               nic->driver,
               is_translated ? "whose DMA the IOMMU blocks" : "which does without the IOMMU's protection");
    nic_prescribe_driver(nic, "vfio-pci", report);
}

static void report_unbound(const struct nic *nic, struct report *report)
{
    if (!nic->has_iommu && nic_firmware_has_iommu()) {
        report_add(report, VERDICT_FAULT, "%s is bound to %s; vfio-pci can take it once the IOMMU is on",
                   nic->address, driver_of(nic));
        return;
    }
    report_add(report, VERDICT_FAULT, "%s is bound to %s, so DPDK cannot use it", nic->address,
               driver_of(nic));
    if (nic->has_iommu) {
        nic_prescribe_driver(nic, "vfio-pci", report);
    } else if (has_no_iommu_mode()) {
        report_command(report, "modprobe vfio");
        report_command(report, "echo 1 > " NO_IOMMU_MODE);
        nic_prescribe_driver(nic, "vfio-pci", report);
    } else {
        nic_prescribe_driver(nic, "uio_pci_generic", report);
    }
}

static void check_nic(const struct nic *nic, struct report *report)
{
    if (!nic->exists)
        report_add(report, VERDICT_FAULT, "there is no PCI device %s; knitctl doctor alone lists the NICs",
                   nic->address);
    else if (!nic->is_network)
        report_add(report, VERDICT_FAULT, "%s is not a NIC; knitctl doctor alone lists those", nic->address);
    else if (nic->is_bifurcated)
        check_bifurcated(nic, report);
    else if (nic_is_on_uio(nic))
        check_uio(nic, report);
    else if (nic_is_on_vfio(nic))
        report_add(report, VERDICT_OK, "%s is bound to vfio-pci%s", nic->address,
                   nic->has_iommu ? "" : ", in no-IOMMU mode");
    else
        report_unbound(nic, report);
}

/* Nobody has said that these are meant for the switch, so nothing is prescribed. */
static void list_other_nics(const struct intent *intent, struct report *report)
{
    struct text_list addresses = machine_list("", MACHINE_PCI_DEVICES);
    unsigned n_nics = intent->n_nics;

    for (unsigned i = 0; i < addresses.count; i++) {
        struct text_list names;
        struct nic nic;

        if (!nic_read(&nic, addresses.items[i]) || !nic.is_network || intent_has_nic(intent, nic.address))
            continue;
        names = interfaces_of(nic.address);
        report_add(report, VERDICT_OK, "%s is bound to %s%s%s; name it to have it checked for DPDK",
                   nic.address, driver_of(&nic), names.count ? ", as " : "",
                   names.count ? names.items[0] : "");
        text_list_clear(&names);
        n_nics++;
    }
    if (n_nics == 0)
        report_add(report, VERDICT_OK, "there is no PCI NIC");
    text_list_clear(&addresses);
}

void check_drivers(const struct intent *intent, struct report *report)
{
    for (unsigned i = 0; i < intent->n_nics; i++)
        check_nic(&intent->nics[i], report);
    for (unsigned i = 0; i < intent->interfaces.count; i++) {
        const char *name = intent->interfaces.items[i];

        if (machine_has("/sys/class/net/%s/flags", name))
            report_add(report, VERDICT_OK, "%s is a Linux interface, and keeps its driver", name);
        else
            report_add(report, VERDICT_FAULT, "there is no interface %s; ip link lists them", name);
    }
    if (intent->is_survey)
        list_other_nics(intent, report);
    if ((intent->has_taps || intent->has_local_port) && !machine_has("/dev/net/tun")) {
        report_add(report, intent->has_taps ? VERDICT_FAULT : VERDICT_ADVICE,
                   "there is no /dev/net/tun, which taps and the LOCAL port need");
        report_command(report, "modprobe tun");
    }
}
