/* Copies of the frames that pass a port, for the control thread. */
#pragma once

#include <time.h>

#include "pipeline/pipeline.h"

struct captured_frame {
    struct handoff_item item;
    struct timespec time; /* of day */
    uint32_t size;
    uint16_t port;
    bool is_outgoing;
    uint8_t frame[];
};

/* The frames stay the caller's. */
void capture_frames(struct fabric *fabric, const struct port *port, bool is_outgoing,
                    struct rte_mbuf *const *frames, unsigned n);
