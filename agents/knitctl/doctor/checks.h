/* The doctor's checks, one to a file. Each adds its findings to the report. */
#pragma once

#include "knitctl/doctor/intent.h"
#include "knitctl/doctor/report.h"

void check_hugepages(const struct intent *intent, struct report *report);
void check_iommu(const struct intent *intent, struct report *report);
void check_drivers(const struct intent *intent, struct report *report);
void check_cores(const struct intent *intent, struct report *report);
void check_permissions(const struct intent *intent, struct report *report);
