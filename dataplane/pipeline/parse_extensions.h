/* The header fields that only extensions can match. */
#pragma once

#include "pipeline/packet.h"

/* For a packet that is parsed in full. Fields that it lacks become zero. */
void parse_extensions(struct packet *packet);
