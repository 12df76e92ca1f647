#include "tables/learned_flow.h"

#include <knit/openflow.h>

/* A later spec overrides an earlier one. */
static void add_to_match(struct match *match, struct subfield subfield, uint128_t number)
{
    const struct field *field = &fields[subfield.field];
    uint8_t placed_value[FIELD_MAX_SIZE];
    uint8_t placed_mask[FIELD_MAX_SIZE];
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    subfield_place_number(subfield.field, number << subfield.offset, placed_value);
    subfield_place_number(subfield.field, subfield_mask(subfield), placed_mask);
    for (unsigned i = 0; i < field->size; i++)
        match->value.bytes[field->key_offset + i] &= ~placed_mask[i];
    field_unplace(field, placed_value, value);
    field_unplace(field, placed_mask, mask);
    field_add_to_match(field, match, value, mask);
}

static void add_load(struct action_list *list, struct subfield subfield, uint128_t number)
{
    struct action *action = memset(list->items + list->count, 0, 2 * sizeof *action);
    const bool is_whole = subfield.n_bits == subfield_width(subfield.field);

    action->type = is_whole ? ACTION_SET_FIELD : ACTION_SET_BITS;
    action->field = subfield.field;
    action->spelling = SPELT_AS_LOAD;
    if (is_whole) {
        subfield_place_number(subfield.field, number, action->value);
    } else {
        action->n_parts = 1;
        store_be128(action->value, number << subfield.offset);
        action[1].type = ACTION_PART;
        store_be128(action[1].value, subfield_mask(subfield));
    }
    list->count += 1 + action->n_parts;
}

static struct action *add_action(struct action_list *list, enum action_type type)
{
    struct action *action = memset(list->items + list->count++, 0, sizeof *action);

    action->type = type;
    return action;
}

/* A number that is no port to send to adds nothing. */
static void add_output(struct action_list *list, uint128_t number)
{
    if (number > OFPP_RESERVED_BASE + PORT_MAX && number <= UINT32_MAX)
        number -= OFPP_RESERVED_BASE;
    if (number <= UINT16_MAX && (port_number_is_physical(number) || number == PORT_IN_PORT ||
                                 number == PORT_FLOOD || number == PORT_ALL))
        add_action(list, ACTION_OUTPUT)->argument = number;
}

void learned_flow_make(const struct action *learn, const struct flow_key *key, struct match *match,
                       struct action_list *list)
{
    const struct fin_timeouts fin_timeouts = learn[1].learn_more.fin_timeouts;

    if (fin_timeouts.idle || fin_timeouts.hard)
        add_action(list, ACTION_FIN_TIMEOUT)->fin_timeouts = fin_timeouts;
    for (const struct action *part = learn + 2; part < action_next(learn); part += 2) {
        const struct learn_spec *from = &part->learn_spec;
        const uint128_t number =
            from->is_immediate ? load_be128(part[1].value) : subfield_read(from->source, key);

        if (from->target == LEARN_MATCH)
            add_to_match(match, from->destination, number);
        else if (from->target == LEARN_LOAD)
            add_load(list, from->destination, number);
        else
            add_output(list, number);
    }
}

enum openflow_error learned_flow_check_prerequisites(const struct action *learn)
{
    struct match known = {0};

    for (const struct action *part = learn + 2; part < action_next(learn); part += 2) {
        const struct learn_spec *spec = &part->learn_spec;

        if (spec->target != LEARN_OUTPUT && !field_is_allowed_by(&fields[spec->destination.field], &known))
            return REFUSED_ACTION_MATCH_INCONSISTENT;
        if (spec->target == LEARN_MATCH && spec->is_immediate)
            add_to_match(&known, spec->destination, load_be128(part[1].value));
    }
    return ACCEPTED;
}
