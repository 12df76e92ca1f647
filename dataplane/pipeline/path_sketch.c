#include "pipeline/path_sketch.h"

_Static_assert(sizeof(struct path) + sizeof(uint32_t[PATH_MAX_HOPS + 1]) + sizeof(struct path_guards) +
                       sizeof(struct lesson_note[SKETCH_MAX_LESSONS]) <=
                   sizeof(uint64_t[UINT8_MAX]),
               "`end_of_hops` is one byte");

/* Rewrites in the usual order, at most one bucket to count, and one output. */
static bool find_shortcut(struct path_shortcut *shortcut, const struct op *ops, unsigned n_ops,
                          uint16_t in_port)
{
    struct action actions[SKETCH_MAX_OPS];
    struct action_list list = {actions, 0};
    struct counter *counter = NULL;

    for (const struct op *op = ops; op < ops + n_ops; op++) {
        if (op->kind == OP_REWRITE)
            actions[list.count++] = op->action;
        else if (op->kind == OP_OUTPUT && !op->output.max_size && op->output.port != in_port)
            actions[list.count++] = (struct action){ACTION_OUTPUT, .argument = op->output.port};
        else if (op->kind == OP_COUNT && !counter)
            counter = op->counter;
        else if (op->kind != OP_NOTHING)
            return false;
    }
    *shortcut = (struct path_shortcut){routine_compile(list).steps, counter};
    return shortcut->steps.chosen & STEP_OUTPUT;
}

void *path_sketch_write(const struct path_sketch *sketch, const struct op *ops, unsigned n_ops,
                        uint16_t in_port, struct path *path)
{
    const struct path_guards *guards = &sketch->guards;
    struct path_ops *list;

    *path = (struct path){.n_sure = sketch->n_hops,
                          .has_guards =
                              guards->n_lessons > 0 || guards->min_size > 0 || guards->max_size < UINT32_MAX};
    memcpy(path->hops, sketch->hops, sketch->n_hops * sizeof path->hops[0]);
    path->end_of_hops = (uint64_t *)path_guards(path) - (uint64_t *)path;
    if (path->has_guards) {
        *path_guards(path) = *guards;
        memcpy(path_lessons(path), sketch->lessons, guards->n_lessons * sizeof sketch->lessons[0]);
        path->end_of_hops = (uint64_t *)(path_lessons(path) + guards->n_lessons) - (uint64_t *)path;
    }
    path->has_shortcut = find_shortcut(path_after_hops(path), ops, n_ops, in_port);
    if (path->has_shortcut)
        return (struct path_shortcut *)path_after_hops(path) + 1;
    list = path_after_hops(path);
    list->count = n_ops;
    memcpy(list->items, ops, n_ops * sizeof *ops);
    return list->items + n_ops;
}
