/* Packets through meters (OpenFlow 1.3.5, 5.7.1). */
#pragma once

#include "pipeline/pipeline.h"

/* For a frame of that size that has left the pipeline. False, counted as a drop, if a band drops it. */
bool metering_admits(struct pipeline *pipeline, const struct meter *meter, size_t size);

/* False if a band has dropped the packet. */
bool metering_apply(struct pipeline *pipeline, struct packet *packet, const struct meter *meter);
