#include <string.h>

#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/machine.h"

#define GROUPS "/sys/kernel/iommu_groups"
#define UNSAFE_INTERRUPTS "/sys/module/vfio_iommu_type1/parameters/allow_unsafe_interrupts"

static void prescribe_turning_on(struct report *report)
{
    bool is_intel = machine_has("/sys/firmware/acpi/tables/DMAR");

    /* It may come after ours, and only Intel's has an opposite. */
    if (machine_text_has("iommu=off", "/proc/cmdline"))
        report_warn(report, "first take the word that ends in iommu=off out of the kernel's command line");
    report_kernel_words(report, is_intel ? "intel_iommu=on iommu=pt" : "iommu=pt");
}

static void report_absence(enum verdict verdict, struct report *report)
{
    if (nic_firmware_has_iommu()) {
        report_add(report, verdict, "the machine has one, but the kernel has left it off");
        prescribe_turning_on(report);
    } else {
        report_add(
            report, VERDICT_ADVICE,
            "there is none, so a NIC that DPDK drives can write to any memory; turn on VT-d or AMD-Vi in "
            "the firmware, or give the virtual machine an IOMMU");
    }
}

/* vfio takes a group only if no driver in it does DMA for the kernel. */
static bool blocks_group(const struct nic *device)
{
    return *device->driver && !nic_is_on_vfio(device) && strcmp(device->driver, "pci-stub") != 0 &&
           strcmp(device->driver, "pcieport") != 0;
}

/* Returns whether the group can be used. */
static bool check_group(const struct intent *intent, const struct nic *nic, struct report *report)
{
    struct text_list members = machine_list("", GROUPS "/%d/devices", nic->group);
    bool is_viable = true;

    for (unsigned i = 0; i < members.count; i++) {
        struct nic other;

        if (!nic_read(&other, members.items[i]) || !blocks_group(&other) ||
            (other.is_network && !other.is_bifurcated && intent_has_nic(intent, other.address)))
            continue;
        is_viable = false;
        report_add(report, VERDICT_FAULT, "%s shares group %d with %s, which %s drives; %s", nic->address,
                   nic->group, other.address, other.driver,
                   other.is_network ? "vfio needs the whole group"
                                    : "that is no NIC, so move one of them to another slot, or turn on ACS");
        if (other.is_network)
            nic_prescribe_driver(&other, "vfio-pci", report);
    }
    text_list_clear(&members);
    return is_viable;
}

/* On x86, the names of remapped interrupts' controllers start with IR-. */
static void check_interrupts(struct report *report)
{
    if (!nic_firmware_has_iommu() || !machine_text_has("IO-APIC", "/proc/interrupts") ||
        machine_text_has(" IR-", "/proc/interrupts") || machine_text_has("Y", UNSAFE_INTERRUPTS))
        return;
    report_add(
        report, VERDICT_FAULT,
        "it does not remap interrupts, so vfio refuses it; turn that on in the firmware, or do without");
    report_command(report, "modprobe vfio_iommu_type1");
    report_warn(report, "this lets a device that vfio hands out forge interrupts");
    report_command(report, "echo 1 > " UNSAFE_INTERRUPTS);
}

static bool is_first_of_group(const struct intent *intent, const struct nic *nic)
{
    for (const struct nic *earlier = intent->nics; earlier < nic; earlier++) {
        if (earlier->group == nic->group && earlier->is_network && !earlier->is_bifurcated &&
            !nic_is_on_uio(earlier))
            return false;
    }
    return true;
}

static void survey(struct report *report)
{
    struct text_list groups = machine_list("", GROUPS);

    if (groups.count > 0)
        report_add(report, VERDICT_OK, "it is on, with %u groups", groups.count);
    else
        report_absence(VERDICT_ADVICE, report);
    text_list_clear(&groups);
}

void check_iommu(const struct intent *intent, struct report *report)
{
    enum verdict absence = VERDICT_OK;
    bool is_concerned = false;
    bool uses_vfio = false;

    for (const struct nic *nic = intent->nics; nic < intent->nics + intent->n_nics; nic++) {
        if (!nic->is_network || nic->is_bifurcated)
            continue;
        is_concerned = true;
        if (!nic->has_iommu) {
            absence =
                MAX(absence, nic_is_on_vfio(nic) || nic_is_on_uio(nic) ? VERDICT_ADVICE : VERDICT_FAULT);
        } else if (!nic_is_on_uio(nic) && is_first_of_group(intent, nic)) {
            uses_vfio = true;
            if (check_group(intent, nic, report))
                report_add(report, VERDICT_OK, "%s is in group %d, which nothing else holds", nic->address,
                           nic->group);
        }
    }
    if (uses_vfio)
        check_interrupts(report);
    if (absence != VERDICT_OK)
        report_absence(absence, report);
    else if (!is_concerned && intent->is_survey)
        survey(report);
    else if (!is_concerned)
        report_add(report, VERDICT_OK, "these ports need none");
}
