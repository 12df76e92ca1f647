/* A PCI device's Linux interfaces, and what the machine uses them for. */
#pragma once

#include "knitctl/doctor/report.h"
#include "lib/text.h"

/* Those in this network namespace. The caller clears the list. */
struct text_list interfaces_of(const char *pci_address);

/* Warns unless the device's interfaces are all seen to be down, with nothing built on them. */
void interfaces_warn_of_loss(const char *pci_address, struct report *report);
