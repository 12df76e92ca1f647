#include "pipeline/path_draft.h"

#include "pipeline/buckets.h"
#include "tables/flow_entry.h"

_Static_assert(N_TABLES <= PATH_MAX_HOPS,
               "a goto leads forward, so a path has at most one hop in each table");
_Static_assert(PATH_MAX_HOPS <= UINT8_MAX, "hops are counted in one byte");
_Static_assert(RULE_NUMBERS <= UINT32_C(1) << 24, "a hop holds its rule's number in 24 bits");

/* Whether there are lookups after this program, and they follow from the key that the packet came with. */
static bool leads_on_foreseeably(const struct path_draft *draft, const struct program *program)
{
    if (!program || !(program->instructions.effects & EFFECT_GOTO) || program->exposure & EXPOSES_HEADERS)
        return false;
    if (program->instructions.effects & EFFECT_METER && draft->tests_tos)
        return false; /* it may remark the packet */
    return !(program->exposure & EXPOSES_INNER_TAG && draft->headers & KEY_HAS_INNER_TAG);
}

void path_draft_add(struct path_draft *draft, struct path_stop hop, unsigned cost)
{
    if (draft->is_complete)
        return;
    draft->is_complete = draft->n_stops == PATH_MAX_STOPS - 1 || !leads_on_foreseeably(draft, hop.program);
    hop.hop = draft->n_hops;
    hop.is_last = draft->is_complete;
    if (hop.is_last || hop.program->apply.steps.chosen ||
        hop.program->instructions.effects & ~(EFFECT_GOTO | EFFECT_METADATA))
        draft->stops[draft->n_stops++] = hop;
    draft->hops[draft->n_hops++] = path_hop(hop.rule, hop.table);
    draft->cost += cost;
}

/* The routines that a packet runs, one after the other. */
struct fold {
    struct steps steps;
    const struct group *group; /* that the steps so far lead to */
};

static bool fold_in(struct fold *fold, const struct routine *routine)
{
    fold->group = routine->steps.chosen & STEP_GROUP ? routine->group : fold->group;
    return steps_append(&fold->steps, &routine->steps);
}

static bool fold_action_set(struct fold *fold, const struct action_set *set)
{
    struct action actions[ACTION_SLOTS];
    struct routine routine = routine_compile(action_set_flatten(set, actions));

    return fold_in(fold, &routine);
}

/* A push can fail, so nothing that is counted may come after one. */
static bool fold_stops(struct fold *fold, const struct path_draft *draft)
{
    struct action_set set;

    set.filled = 0;
    for (const struct path_stop *stop = draft->stops; stop < draft->stops + draft->n_stops; stop++) {
        unsigned effects = stop->program ? stop->program->instructions.effects : 0;

        if (!stop->program || effects & EFFECT_METER || (stop->is_last && effects & EFFECT_GOTO) ||
            fold->steps.chosen & STEPS_THAT_PUSH || !fold_in(fold, &stop->program->apply))
            return false;
        if (effects & EFFECT_CLEAR)
            set.filled = 0;
        if (effects & EFFECT_WRITE)
            action_set_write(&set, stop->program->set.actions);
    }
    return !set.filled || fold_action_set(fold, &set);
}

static bool find_shortcut(struct path_shortcut *shortcut, const struct path_draft *draft,
                          const struct port_map *ports, unsigned worker_id)
{
    struct fold fold = {0};

    shortcut->bucket_counter = NULL;
    if (draft->headers & KEY_CAME_EXPIRING || !fold_stops(&fold, draft))
        return false;
    if (fold.group) {
        const struct group_body *body = group_body(fold.group);
        const struct bucket *bucket = buckets_first_live(ports, body, &(struct packet){0});

        fold.steps.chosen &= ~STEP_GROUP;
        if (body->type == GROUP_ALL || body->type == GROUP_SELECT || !bucket ||
            fold.steps.chosen & STEPS_THAT_PUSH || !fold_in(&fold, &bucket->set))
            return false;
        shortcut->bucket_counter = &group_body_counters(body, worker_id)[bucket->counter];
    }
    shortcut->steps = fold.steps;
    /* The key knows nothing of the TTL under a popped label. */
    return fold.steps.chosen & STEP_OUTPUT &&
           !(fold.steps.chosen & STEP_POP_MPLS &&
             fold.steps.chosen & (STEP_DEC_NW_TTL | STEP_DEC_MPLS_TTL)) &&
           !(fold.steps.chosen & STEP_PUSH_MPLS && fold.steps.chosen & STEP_DEC_MPLS_TTL);
}

static bool may_drop(const struct program *program)
{
    return program->instructions.effects & EFFECT_METER ||
           program->apply.steps.chosen & ~STEPS_THAT_CANNOT_FAIL;
}

void *path_draft_write(const struct path_draft *draft, struct path *path, const struct port_map *ports,
                       unsigned worker_id)
{
    struct path_stop *stops;

    *path = (struct path){.n_sure = draft->n_hops};
    path->end_of_hops = howmany(sizeof *path + draft->n_hops * sizeof path->hops[0], sizeof(uint64_t));
    memcpy(path->hops, draft->hops, draft->n_hops * sizeof path->hops[0]);
    path->has_shortcut = find_shortcut(path_after_hops(path), draft, ports, worker_id);
    if (path->has_shortcut)
        return (struct path_shortcut *)path_after_hops(path) + 1;
    stops = memcpy(path_after_hops(path), draft->stops, draft->n_stops * sizeof *stops);
    for (unsigned i = draft->n_stops - 1; i-- > 0;) {
        if (may_drop(stops[i].program)) {
            stops[i].n_then_sure = path->n_sure - (stops[i].hop + 1);
            path->n_sure = stops[i].hop + 1;
        }
    }
    return stops + draft->n_stops;
}
