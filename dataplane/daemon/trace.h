/* Explains a packet's way through the tables, with the pipeline's own lookups, rewrites and choices of
 * bucket. It sends nothing, learns nothing, and changes no counter or meter. */
#pragma once

#include <jansson.h>

#include "pipeline/pipeline.h"

/* Takes over the packet, which is parsed in full. Returns {"steps": [...], "outputs": [...], "complete":
 * BOOL}. */
json_t *trace_packet(const struct fabric *fabric, struct packet *packet);
