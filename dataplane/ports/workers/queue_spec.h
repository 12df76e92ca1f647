/* A queue as --queue describes it: PORT:ID[,min=RATE][,max=RATE]. PORT,max=RATE limits the whole port. */
#pragma once

#include <stdint.h>

#include "lib/error.h"

struct queue_spec {
    uint16_t port;
    uint32_t id;       /* QUEUE_ID_ALL for the whole port */
    uint64_t min_rate; /* both in bits per second; 0 for none */
    uint64_t max_rate;
};

bool queue_spec_parse(struct queue_spec *spec, const char *text, struct error *error);
