/* Explains a packet's way through the tables, as the translator takes it. It sends nothing, learns nothing,
 * and changes no counter or meter. */
#pragma once

#include <jansson.h>

#include "pipeline/pipeline.h"

/* Takes over the packet, which is parsed in full and has its context in its key. Returns {"steps": [...],
 * "outputs": [...], "complete": BOOL}. */
json_t *trace_packet(struct pipeline *pipeline, struct packet *packet);
