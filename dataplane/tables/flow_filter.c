#include "tables/flow_filter.h"

static bool contains(const struct match *match, const struct rule *rule)
{
    const struct mask *mask = rule->mask;
    uint64_t difference = 0;

    for (unsigned i = 0; i < mask->n_words; i++)
        difference |=
            (rule->values[i] & match->mask.words[mask->word_at[i]]) ^ match->value.words[mask->word_at[i]];
    return difference == 0 && flow_key_has_bits(&mask->bits, &match->mask);
}

bool flow_filter_selects(const struct flow_filter *filter, const struct flow *flow)
{
    if ((flow_rule(flow)->cookie ^ filter->cookie) & filter->cookie_mask)
        return false;
    if (filter->out_port != PORT_ANY && !program_outputs_to(flow_program(flow), filter->out_port))
        return false;
    if (filter->out_group != GROUP_ID_ANY && !program_uses_group(flow_program(flow), filter->out_group))
        return false;
    if (filter->meter && !program_uses_meter(flow_program(flow), filter->meter))
        return false;
    return contains(&filter->match, flow_rule(flow));
}
