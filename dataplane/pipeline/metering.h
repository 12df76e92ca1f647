/* Packets through meters (OpenFlow 1.3.5, 5.7.1). */
#pragma once

#include "pipeline/pipeline.h"

/* False if a band has dropped the packet. */
bool metering_apply(struct pipeline *pipeline, struct packet *packet, const struct meter *meter);
