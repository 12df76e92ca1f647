/* A PCI device as sysfs shows it, and how it is handed to another driver. */
#pragma once

#include "knitctl/doctor/report.h"

struct nic {
    char address[20]; /* in full, as sysfs has it */
    char driver[64];  /* empty for none */
    bool exists;
    bool is_network;
    bool is_bifurcated; /* DPDK drives it beside its kernel driver, and needs neither vfio nor an IOMMU */
    int node;           /* -1 if unknown */
    int group;          /* of the IOMMU, or the one that vfio makes up in no-IOMMU mode; -1 for none */
    bool has_iommu;
};

/* False if the text is not a PCI address, which may lack its domain. */
bool nic_read(struct nic *nic, const char *address);

bool nic_is_on_vfio(const struct nic *nic);
bool nic_is_on_uio(const struct nic *nic);

/* Whether firmware describes an IOMMU, which the kernel may have left off. */
bool nic_firmware_has_iommu(void);

/* Whether DPDK would have to give the device physical addresses, once it is bound as the doctor says. */
bool nic_needs_physical_addresses(const struct nic *nic);

/* Adds the commands to the last finding, after warnings of what Linux would lose with the device. With an
 * empty `driver` the device gets the kernel's own. */
void nic_prescribe_driver(const struct nic *nic, const char *driver, struct report *report);
