#include "pipeline/translate_set.h"

void translate_set_clear(struct translation *translation)
{
    translation->luggage.first_written = translation->luggage.n_written;
    translation->luggage.has_group = false;
    translation->model.key.actset_output = htobe16(PORT_UNSET);
}

/* There is room, since each list but a continuation's took a lookup. */
void translate_set_write(struct translation *translation, struct action_list list)
{
    struct packet_luggage *luggage = &translation->luggage;

    if (list.count == 0)
        return;
    translation->written[luggage->n_written++] = list;
    ACTIONS_FOREACH (action, list) {
        luggage->has_group |= action->type == ACTION_GROUP;
        if (luggage->has_group || action->type == ACTION_OUTPUT)
            translation->model.key.actset_output =
                htobe16(luggage->has_group ? PORT_UNSET : action->argument);
    }
}

void translate_set_apply(struct translation *translation, const struct instructions *instructions)
{
    if (instructions->effects & EFFECT_CLEAR)
        translate_set_clear(translation);
    translate_set_write(translation, instructions->write);
}

bool translate_set_flatten(struct translation *translation, struct action_list *set)
{
    const struct action_list *lists = translation->written + translation->luggage.first_written;
    const unsigned n_lists = translation->luggage.n_written - translation->luggage.first_written;
    bool has_extensions = false;
    size_t count = 0;

    for (unsigned i = 0; i < n_lists; i++) {
        has_extensions |= action_list_depth(lists[i]) == PARSE_EXTENDED;
        count += lists[i].count;
    }
    /* Without extensions or clones it is done once, and is free as in a burst. */
    if (has_extensions || translation_scope(translation)->kind != SCOPE_PACKET)
        translation->run.original->work += count;
    if (translation->n_set_actions + (has_extensions ? count : MIN(count, ACTION_SLOTS)) >
        ARRAY_SIZE(translation->set_actions)) {
        translation_fail(translation, DROP_TOO_MUCH_WORK);
        return false;
    }
    *set = action_lists_as_set(lists, n_lists, translation->set_actions + translation->n_set_actions);
    translation->n_set_actions += set->count;
    return true;
}
