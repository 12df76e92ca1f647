/* knitctl capture: writes the frames that the daemon sends as a pcap file, or with --json as lines. */
#pragma once

#include "knitctl/invocation.h"

bool capture_run(struct invocation *invocation, struct error *error);
