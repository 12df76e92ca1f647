#include "root/plan.h"

#include "lib/memory.h"

#define MAX_MOVES 256

struct candidate {
    uint64_t distance;
    uint32_t node;
    uint32_t parent;
    uint16_t port; /* the node's */
};

/* A binary heap, nearest first. */
struct candidates {
    struct candidate *items;
    size_t count;
};

static void push(struct candidates *heap, struct candidate candidate)
{
    size_t at = heap->count++;

    for (; at > 0 && heap->items[(at - 1) / 2].distance > candidate.distance; at = (at - 1) / 2)
        heap->items[at] = heap->items[(at - 1) / 2];
    heap->items[at] = candidate;
}

static struct candidate pop(struct candidates *heap)
{
    struct candidate nearest = heap->items[0];
    struct candidate last = heap->items[--heap->count];
    size_t at = 0;

    for (size_t child = 1; child < heap->count; at = child, child = 2 * child + 1) {
        child += child + 1 < heap->count && heap->items[child + 1].distance < heap->items[child].distance;
        if (heap->items[child].distance >= last.distance)
            break;
        heap->items[at] = heap->items[child];
    }
    heap->items[at] = last;
    return nearest;
}

static void offer_arcs(const struct view *view, struct candidate from, struct candidates *heap)
{
    const struct view_node *node = &view->nodes[from.node];

    for (const struct view_arc *arc = node->arcs; arc < node->arcs + node->n_arcs; arc++) {
        const struct view_node *child = &view->nodes[arc->to];
        bool is_in_tree = child->summary.parent_port == arc->peer_port;
        uint64_t distance = from.distance + plan_cost_us(arc) + (is_in_tree ? 0 : PLAN_MIN_GAIN_US);

        if (view_is_own(view, child) && (is_in_tree || arc->delay_us > 0))
            push(heap, (struct candidate){distance, arc->to, from.node, arc->peer_port});
    }
}

/* Whether the root reaches `from` without passing `avoided`. */
static bool is_outside_branch(const struct view *view, uint32_t from, uint32_t avoided)
{
    for (unsigned hops = 0; from != 0; from = view->nodes[from].parent) {
        if (from == avoided || from == VIEW_NONE || ++hops > ETDP_MAX_ROUTE)
            return false;
    }
    return true;
}

unsigned plan_moves(const struct view *view, plan_move_fn *move, void *context)
{
    bool *is_reached = memory_zeroed(view->n_nodes + 1);
    struct candidates heap = {0};
    size_t n_arcs = 0;
    unsigned n_moves = 0;

    for (uint32_t i = 0; i < view->n_nodes; i++)
        n_arcs += view->nodes[i].n_arcs;
    heap.items = memory_zeroed((n_arcs + 1) * sizeof *heap.items);
    heap.count = view->n_nodes > 0; /* the root, at distance 0 */
    while (heap.count > 0 && n_moves < MAX_MOVES) {
        struct candidate best = pop(&heap);
        const struct view_node *node = &view->nodes[best.node];

        if (is_reached[best.node])
            continue;
        is_reached[best.node] = true;
        offer_arcs(view, best, &heap);
        if (best.port != node->summary.parent_port && is_outside_branch(view, best.parent, best.node) &&
            is_outside_branch(view, best.node, VIEW_NONE)) {
            move(context, node, best.port);
            n_moves++;
        }
    }
    free(heap.items);
    free(is_reached);
    return n_moves;
}

static bool leads_to_controller(const struct view *view, const struct view_node *node)
{
    const struct view_node *root = view_find(view, node->summary.tree.root);

    return root && root != view->nodes && root->summary.boot == node->summary.tree.boot &&
           !(root->summary.flags & ETDP_LACKS_CONTROLLER);
}

unsigned plan_handovers(const struct view *view, plan_move_fn *move, void *context)
{
    unsigned n_moves = 0;

    for (uint32_t i = 1; i < view->n_nodes && n_moves < MAX_MOVES; i++) {
        const struct view_node *node = &view->nodes[i];
        const struct view_arc *best = NULL;

        if (!view_is_own(view, node) || !(node->summary.flags & ETDP_TAKES_COMMANDS) ||
            !is_outside_branch(view, i, VIEW_NONE))
            continue;
        for (const struct view_arc *arc = node->arcs; arc < node->arcs + node->n_arcs; arc++) {
            if (leads_to_controller(view, &view->nodes[arc->to]) &&
                (!best || plan_cost_us(arc) < plan_cost_us(best)))
                best = arc;
        }
        if (best) {
            move(context, node, best->port);
            n_moves++;
        }
    }
    return n_moves;
}
