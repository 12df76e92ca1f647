/* The networks that are simulated. */
#pragma once

#include <stdio.h>

#include "lib/error.h"
#include "lib/prng.h"

struct graph_edge {
    unsigned ends[2];
    uint32_t delay_us; /* one way */

    /* For HDDP alone. A node's radio links share one port. */
    bool is_radio;
    bool is_one_way; /* from the first end to the second */
};

struct graph {
    unsigned n_nodes;
    unsigned n_edges;
    struct graph_edge *edges;
    bool *is_root;
};

/* Numbers, separated by white space: the counts of nodes, links and roots; each link's two nodes and its
 * delay in microseconds; each root. Nodes count from 0. */
bool graph_read(struct graph *graph, FILE *file, struct error *error);

/* Of a few to a few dozen nodes and one to three roots: chains, trees, rings and meshes, with parallel links,
 * loops and parts that are not connected. */
void graph_generate(struct graph *graph, struct prng *prng);

/* Barabási and Albert's model, with exactly this many links and no root. There must be enough links to join
 * the nodes, and no more than there are pairs. */
void graph_generate_preferential(struct graph *graph, unsigned n_nodes, unsigned n_edges, struct prng *prng);

/* Makes roots of this many more nodes. */
void graph_add_roots(struct graph *graph, unsigned count, struct prng *prng);

void graph_release(struct graph *graph);
