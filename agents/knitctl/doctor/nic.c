#include "knitctl/doctor/nic.h"

#include <string.h>

#include "knitctl/doctor/interfaces.h"
#include "knitctl/doctor/machine.h"
#include "lib/memory.h"

#define CLASS_NETWORK 0x02
#define VENDOR_MELLANOX 0x15b3
#define VENDOR_MICROSOFT 0x1414 /* MANA */

/* Reads hexadecimal digits and the character that must follow them. */
static bool take_part(const char **text, char end, unsigned long most, unsigned long *part)
{
    size_t length = strspn(*text, "0123456789abcdefABCDEF");

    *part = strtoul(*text, NULL, 16);
    if (length == 0 || (*text)[length] != end || *part > most)
        return false;
    *text += length + 1;
    return true;
}

static bool parse_address(struct nic *nic, const char *text)
{
    bool has_domain = strchr(text, ':') != strrchr(text, ':');
    unsigned long domain = 0;
    unsigned long bus;
    unsigned long slot;
    unsigned long function;

    if ((has_domain && !take_part(&text, ':', UINT32_MAX, &domain)) || !take_part(&text, ':', 0xff, &bus) ||
        !take_part(&text, '.', 0x1f, &slot) || !take_part(&text, '\0', 7, &function))
        return false;
    snprintf(nic->address, sizeof nic->address, "%04x:%02x:%02x.%x", (uint32_t)domain, (uint8_t)bus,
             (uint8_t)slot, (uint8_t)function);
    return true;
}

bool nic_read(struct nic *nic, const char *address)
{
    long long vendor;
    char *link;

    *nic = (struct nic){0};
    if (!parse_address(nic, address))
        return false;
    address = nic->address;
    vendor = machine_number(MACHINE_PCI_DEVICES "/%s/vendor", address);
    nic->exists = machine_has(MACHINE_PCI_DEVICES "/%s", address);
    nic->is_network = machine_number(MACHINE_PCI_DEVICES "/%s/class", address) / 0x10000 == CLASS_NETWORK;
    nic->is_bifurcated = vendor == VENDOR_MELLANOX || vendor == VENDOR_MICROSOFT;
    nic->node = (int)machine_number(MACHINE_PCI_DEVICES "/%s/numa_node", address);
    link = machine_link(MACHINE_PCI_DEVICES "/%s/driver", address);
    snprintf(nic->driver, sizeof nic->driver, "%s", link);
    free(link);
    link = machine_link(MACHINE_PCI_DEVICES "/%s/iommu_group", address);
    nic->group = *link ? (int)strtol(link, NULL, 10) : -1;
    free(link);
    nic->has_iommu =
        nic->group >= 0 && !machine_text_has("vfio-noiommu", "/sys/kernel/iommu_groups/%d/name", nic->group);
    return true;
}

bool nic_is_on_vfio(const struct nic *nic)
{
    return strcmp(nic->driver, "vfio-pci") == 0;
}

bool nic_is_on_uio(const struct nic *nic)
{
    return strcmp(nic->driver, "uio_pci_generic") == 0 || strcmp(nic->driver, "igb_uio") == 0;
}

bool nic_firmware_has_iommu(void)
{
    return machine_has("/sys/firmware/acpi/tables/DMAR") || machine_has("/sys/firmware/acpi/tables/IVRS");
}

bool nic_needs_physical_addresses(const struct nic *nic)
{
    if (nic->is_bifurcated)
        return false;
    return nic_is_on_uio(nic) || (!nic->has_iommu && (nic_is_on_vfio(nic) || !nic_firmware_has_iommu()));
}

void nic_prescribe_driver(const struct nic *nic, const char *driver, struct report *report)
{
    long long n_functions = machine_number(MACHINE_PCI_DEVICES "/%s/sriov_numvfs", nic->address);

    if (*driver)
        report_command(report, "modprobe %s", driver);
    if (*nic->driver && !nic_is_on_vfio(nic) && !nic_is_on_uio(nic))
        interfaces_warn_of_loss(nic->address, report);
    if (n_functions > 0)
        report_warn(report, "%s has %lld virtual functions, which would stop working", nic->address,
                    n_functions);
    report_command(report, "echo %s%s> " MACHINE_PCI_DEVICES "/%s/driver_override", driver,
                   *driver ? " " : "", nic->address);
    if (*nic->driver)
        report_command(report, "echo %s > " MACHINE_PCI_DEVICES "/%s/driver/unbind", nic->address,
                       nic->address);
    report_command(report, "echo %s > /sys/bus/pci/drivers_probe", nic->address);
}
