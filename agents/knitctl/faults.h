/* What a root remembers: its faults, their history, and every device. */
#pragma once

#include "knitctl/invocation.h"

bool faults_run(struct invocation *invocation, struct error *error);
bool faults_history(struct invocation *invocation, struct error *error);
bool faults_inventory(struct invocation *invocation, struct error *error);

/* Of the inventory. */
bool faults_check_format(const char *name, struct error *error);
