#include "openflow/codec/flow_codec.h"

#include <knit/ethernet.h>

#include "openflow/codec/codec_1_0.h"
#include "openflow/codec/known_headers.h"
#include "openflow/codec/match_codec.h"
#include "openflow/codec/nicira_actions.h"

void flow_codec_write_match(struct writer *writer, const struct match *match, uint16_t priority)
{
    if (writer->version != OFP_VERSION_1_0)
        match_write(writer, match);
    else if (priority == CODEC_1_0_EXACT_PRIORITY)
        codec_1_0_write_exact_match(writer, match);
    else
        codec_1_0_write_match(writer, match);
}

static bool sets_tag(const struct action *action)
{
    return action->type == ACTION_SET_FIELD && fields[action->field].layer == LAYER_VLAN;
}

/* `queue` is the one that earlier actions have chosen. */
static bool action_fits_1_0(const struct action *action, const struct action *end,
                            const struct known_headers *known, uint32_t queue)
{
    switch (action->type) {
    case ACTION_SET_QUEUE:
        return true;
    case ACTION_OUTPUT:
        return !queue || action->argument == PORT_CONTROLLER || action_store_can_enqueue_to(action->argument);
    case ACTION_PUSH_VLAN:
        /* This is how ovs-ofctl says mod_vlan_vid in later versions, unless the match has a tag. */
        return action->argument == ETH_P_8021Q && !known_headers_are_tagged(known) && action + 1 < end &&
               sets_tag(action + 1);
    default:
        return codec_1_0_has_action(action) &&
               (!sets_tag(action) || action->is_loose || known_headers_are_tagged(known));
    }
}

static bool program_fits_1_0(const struct program *program, const struct match *match)
{
    const struct action_list lists[] = {program->instructions.apply, program->set.actions};
    struct known_headers known = known_headers_of(match);
    uint32_t queue = 0;

    for (const struct action_list *list = lists; list < lists + ARRAY_SIZE(lists); list++) {
        if (queue && list->count > 0)
            return false; /* each list is written with no queue chosen */
        for (unsigned i = 0; i < list->count; i++) {
            const struct action *action = &list->items[i];

            if (!action_fits_1_0(action, list->items + list->count, &known, queue))
                return false;
            queue = action->type == ACTION_SET_QUEUE ? action->argument : queue;
            known_headers_follow(&known, action);
        }
    }
    return !(program->instructions.effects & ~EFFECT_WRITE);
}

void flow_codec_write_instructions(struct writer *writer, const struct program *program,
                                   const struct match *match, uint16_t priority)
{
    if (writer->version != OFP_VERSION_1_0) {
        instructions_write_for(writer, &program->instructions, match);
        return;
    }
    codec_1_0_write_actions(writer, program->instructions.apply);
    codec_1_0_write_actions(writer, program->set.actions);
    if (!codec_1_0_has_match(match, priority) || !program_fits_1_0(program, match))
        nicira_actions_write_incomplete(writer);
}

void flow_codec_write_nxm_actions(struct writer *writer, const struct program *program,
                                  const struct match *match)
{
    codec_1_0_write_actions(writer, program->instructions.apply);
    codec_1_0_write_actions(writer, program->set.actions);
    if (!match_fits_version(match, OFP_VERSION_1_0) || !program_fits_1_0(program, match))
        nicira_actions_write_incomplete(writer);
}
