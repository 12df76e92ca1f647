/* A path in the making, while its first packet goes through the tables. */
#pragma once

#include "pipeline/path.h"
#include "pipeline/port.h"

#define PATH_MAX_STOPS 32

struct path_draft {
    uint32_t cost;   /* of the lookups */
    uint8_t headers; /* of the key that the packet came with */
    bool tests_tos;  /* some rule does */
    bool is_complete;
    uint8_t n_hops;
    uint8_t n_stops;
    struct path_stop stops[PATH_MAX_STOPS];
    uint32_t hops[PATH_MAX_HOPS];
};

static inline void path_draft_start(struct path_draft *draft, uint8_t headers, bool tests_tos)
{
    draft->cost = draft->n_hops = draft->n_stops = 0;
    draft->headers = headers;
    draft->tests_tos = tests_tos;
    draft->is_complete = false;
}

/* Call before the hop's program runs. */
void path_draft_add(struct path_draft *draft, struct path_stop hop, unsigned cost);

/* Writes a complete draft as a path for that worker, in less room than a draft takes. Returns its end. */
void *path_draft_write(const struct path_draft *draft, struct path *path, const struct port_map *ports,
                       unsigned worker_id);
