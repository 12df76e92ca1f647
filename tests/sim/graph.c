#include "graph.h"

#include <ctype.h>

#include "lib/memory.h"
#include "lib/text.h"

#define MAX_COUNT 1000000
#define MAX_DELAY_US 1000000
#define MAX_GENERATED_NODES 24

static void allocate(struct graph *graph)
{
    graph->edges = memory_zeroed((graph->n_edges + 1) * sizeof *graph->edges);
    graph->is_root = memory_zeroed(graph->n_nodes);
}

static bool read_number(FILE *file, unsigned min, unsigned max, unsigned *number, struct error *error)
{
    char word[32];

    if (fscanf(file, "%31s", word) != 1)
        return ERROR_SET(error, "the graph ends too soon");
    return text_to_number(word, min, max, number, error);
}

bool graph_read(struct graph *graph, FILE *file, struct error *error)
{
    unsigned n_roots;

    *graph = (struct graph){0};
    if (!read_number(file, 1, MAX_COUNT, &graph->n_nodes, error) ||
        !read_number(file, 0, MAX_COUNT, &graph->n_edges, error) ||
        !read_number(file, 1, graph->n_nodes, &n_roots, error))
        return false;
    allocate(graph);
    for (struct graph_edge *edge = graph->edges; edge < graph->edges + graph->n_edges; edge++) {
        if (!read_number(file, 0, graph->n_nodes - 1, &edge->ends[0], error) ||
            !read_number(file, 0, graph->n_nodes - 1, &edge->ends[1], error) ||
            !read_number(file, 1, MAX_DELAY_US, &edge->delay_us, error))
            return false;
    }
    for (unsigned root; n_roots > 0; n_roots--) {
        if (!read_number(file, 0, graph->n_nodes - 1, &root, error))
            return false;
        graph->is_root[root] = true;
    }
    return true;
}

void graph_generate(struct graph *graph, struct prng *prng)
{
    unsigned n = 3 + prng_below(prng, MAX_GENERATED_NODES - 2);
    unsigned reach = 1 + prng_below(prng, prng_below(prng, 2) ? 2 : n); /* 1 makes a chain */
    uint32_t longest_us = 20 << prng_below(prng, 10);
    unsigned n_tree_edges = n - 1 - (prng_below(prng, 10) == 0);

    *graph = (struct graph){n, n_tree_edges + prng_below(prng, prng_below(prng, 2) ? 4 : 3 * n / 2)};
    allocate(graph);
    for (unsigned i = 0; i < graph->n_edges; i++) {
        struct graph_edge *edge = &graph->edges[i];

        edge->ends[0] = i < n_tree_edges ? i + 1 : prng_below(prng, n);
        edge->ends[1] = i < n_tree_edges ? i - prng_below(prng, MIN(reach, i + 1)) : prng_below(prng, n);
        edge->delay_us = 1 + prng_below(prng, longest_us);
    }
    for (unsigned n_roots = 1 + prng_below(prng, 3); n_roots > 0; n_roots--)
        graph->is_root[prng_below(prng, n)] = true;
}

static bool is_target(const struct graph_edge *first, const struct graph_edge *end, unsigned node)
{
    while (first < end && first->ends[0] != node)
        first++;
    return first < end;
}

void graph_generate_preferential(struct graph *graph, unsigned n_nodes, unsigned n_edges, struct prng *prng)
{
    unsigned n_laid = 0;

    *graph = (struct graph){n_nodes, n_edges};
    allocate(graph);
    for (unsigned node = 1; node < n_nodes; node++) {
        unsigned n_older = n_laid;
        unsigned n_new = MIN(node, howmany(n_edges - n_laid, n_nodes - node));

        while (n_laid < n_older + n_new) {
            /* An end of a random link is a node drawn in proportion to its degree. */
            const struct graph_edge *drawn = &graph->edges[prng_below(prng, n_older)];
            unsigned target = drawn->ends[prng_below(prng, 2)];

            if (!is_target(graph->edges + n_older, graph->edges + n_laid, target))
                graph->edges[n_laid++] = (struct graph_edge){{target, node}, 100 + prng_below(prng, 901)};
        }
    }
}

void graph_add_roots(struct graph *graph, unsigned count, struct prng *prng)
{
    while (count > 0) {
        bool *is_root = &graph->is_root[prng_below(prng, graph->n_nodes)];

        count -= !*is_root;
        *is_root = true;
    }
}

void graph_release(struct graph *graph)
{
    free(graph->edges);
    free(graph->is_root);
}
