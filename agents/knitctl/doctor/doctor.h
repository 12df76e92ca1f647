/* knitctl doctor: whether this machine is fit to run a switch. It needs no daemon, and changes nothing. */
#pragma once

#include "knitctl/invocation.h"

/* Prints the report. Fails if that has faults, or with --strict any advice. */
bool doctor_run(struct invocation *invocation, struct error *error);
