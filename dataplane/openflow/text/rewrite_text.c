#include "openflow/text/rewrite_text.h"

#include "openflow/text/field_text.h"
#include "openflow/text/subfield_text.h"

/* The first for a field is how a loose set-field is printed. */
static const struct shorthand {
    const char *name;
    uint8_t field;
    bool is_loose;
} shorthands[] = {
    {"mod_vlan_vid", FIELD_VLAN_VID, true}, {"mod_vlan_pcp", FIELD_VLAN_PCP, true},
    {"mod_dl_src", FIELD_ETH_SRC, true},    {"mod_dl_dst", FIELD_ETH_DST, true},
    {"mod_nw_src", FIELD_IPV4_SRC, true},   {"mod_nw_dst", FIELD_IPV4_DST, true},
    {"mod_nw_tos", FIELD_IP_DSCP, true},    {"mod_nw_ecn", FIELD_IP_ECN, true},
    {"mod_tp_src", FIELD_TCP_SRC, true},    {"mod_tp_dst", FIELD_TCP_DST, true},
    {"set_vlan_vid", FIELD_VLAN_VID},       {"set_vlan_pcp", FIELD_VLAN_PCP},
    {"set_tunnel", FIELD_TUNNEL_ID},        {"set_tunnel64", FIELD_TUNNEL_ID},
    {"set_mpls_label", FIELD_MPLS_LABEL},   {"set_mpls_tc", FIELD_MPLS_TC},
};

static bool append_set_field(const struct syntax *syntax, struct action_list *list, enum field_id id,
                             uint128_t number, bool is_loose)
{
    struct action action = {.type = ACTION_SET_FIELD, .field = id, .is_loose = is_loose};

    subfield_place_number(id, number, action.value);
    return syntax_append(syntax, list, &action);
}

/* These serve TCP, UDP and SCTP alike, as mod_tp_src does. */
static bool names_any_transport(const char *text)
{
    return strncasecmp(text, "tp_", strlen("tp_")) == 0;
}

static bool parse_masked(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                         uint128_t *number, uint128_t *mask)
{
    uint8_t plain_value[FIELD_MAX_SIZE];
    uint8_t plain_mask[FIELD_MAX_SIZE];

    /* A dump in OpenFlow 1.5 shows a load of some bits so, even of a field that no match can mask. */
    if (!(fields[id].flags & FIELD_MASKABLE) && strchr(text, '/')) {
        if (!syntax_wide_number(syntax, name, strsep(&text, "/"), subfield_width(id), number) ||
            !syntax_wide_number(syntax, name, text, subfield_width(id), mask))
            return false;
    } else if (field_text_parse(syntax, name, id, text, plain_value, plain_mask)) {
        *number = field_text_to_number(id, plain_value);
        *mask = field_mask_is_full(&fields[id], plain_mask) ? subfield_mask(subfield_whole(id))
                                                            : field_text_to_number(id, plain_mask);
    } else {
        return false;
    }
    *number &= *mask;
    return true;
}

bool rewrite_text_parse_set_field(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const char *name = subfield_text_split(syntax, term.value, "set_field:VALUE->FIELD");
    struct subfield destination;
    uint128_t number;
    uint128_t mask;

    if (!name || !subfield_text_parse_destination(syntax, name, &destination))
        return false;
    if (!subfield_text_is_whole(destination))
        return ERROR_SET(syntax->error, "set_field takes a whole field; give a mask, or use load");
    if (!parse_masked(syntax, name, destination.field, term.value, &number, &mask))
        return false;
    if (mask == subfield_mask(destination))
        return append_set_field(syntax, list, destination.field, number, names_any_transport(name));
    return syntax_accepts(syntax, action_store_append_bits(syntax->actions, list, destination.field, number,
                                                           mask, SPELT_USUALLY));
}

bool rewrite_text_parse_load(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const char *name = subfield_text_split(syntax, term.value, "load:NUMBER->FIELD");
    struct subfield destination;
    uint128_t number;

    if (!name || !subfield_text_parse_destination(syntax, name, &destination) ||
        /* A whole VLAN ID may come with OFPVID_PRESENT. */
        !syntax_wide_number(syntax, name, term.value,
                            destination.n_bits +
                                (destination.field == FIELD_VLAN_VID && subfield_text_is_whole(destination)),
                            &number))
        return false;
    number &= subfield_ones(destination.n_bits);
    if (names_any_transport(name) && subfield_text_is_whole(destination))
        return append_set_field(syntax, list, destination.field, number, true);
    return syntax_accepts(syntax, action_store_append_bits(syntax->actions, list, destination.field,
                                                           number << destination.offset,
                                                           subfield_mask(destination), SPELT_AS_LOAD));
}

static const struct shorthand *find_shorthand(const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(shorthands); i++) {
        if (syntax_is(key, shorthands[i].name))
            return &shorthands[i];
    }
    return NULL;
}

bool rewrite_text_is_shorthand(const char *key)
{
    return find_shorthand(key);
}

bool rewrite_text_parse_shorthand(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const struct shorthand *shorthand = find_shorthand(term.key);
    const enum field_id id = shorthand->field;
    uint128_t number;
    uint128_t mask;

    if (id == FIELD_IP_DSCP) {
        if (!syntax_wide_number(syntax, shorthand->name, term.value, CHAR_BIT, &number))
            return false;
        if (number % (1 << DSCP_SHIFT))
            return ERROR_SET(syntax->error, "mod_nw_tos: the low two bits are ECN; set them with mod_nw_ecn");
        number >>= DSCP_SHIFT;
    } else if (id == FIELD_VLAN_VID) {
        if (!syntax_wide_number(syntax, shorthand->name, term.value, subfield_width(id), &number))
            return false;
    } else if (!parse_masked(syntax, shorthand->name, id, term.value, &number, &mask)) {
        return false;
    } else if (mask != subfield_mask(subfield_whole(id))) {
        return ERROR_SET(syntax->error, "%s sets a whole field; leave out the mask, or use set_field",
                         shorthand->name);
    }
    return append_set_field(syntax, list, id, number, shorthand->is_loose);
}

bool rewrite_text_parse_move(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const char *name = subfield_text_split(syntax, term.value, "move:FIELD->FIELD");
    struct action action = {.type = ACTION_COPY_FIELD};

    return name && subfield_text_parse(syntax, term.value, &action.move.source) &&
           subfield_text_parse_destination(syntax, name, &action.move.destination) &&
           subfield_text_check_widths(syntax, "move", action.move.source, action.move.destination) &&
           syntax_append(syntax, list, &action);
}

bool rewrite_text_parse_push(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_STACK_PUSH};

    return subfield_text_parse(syntax, term.value, &action.move.source) &&
           syntax_append(syntax, list, &action);
}

bool rewrite_text_parse_pop(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_STACK_POP};

    return subfield_text_parse_destination(syntax, term.value, &action.move.destination) &&
           syntax_append(syntax, list, &action);
}

bool rewrite_text_parse_check_larger(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const char *name = subfield_text_split(syntax, term.value, "check_pkt_larger(LENGTH)->FIELD[BIT]");
    struct action action = {.type = ACTION_CHECK_PKT_LARGER};
    char *parenthesis = strrchr(term.value, ')');
    uint64_t length;

    if (parenthesis && !parenthesis[1])
        *parenthesis = '\0';
    if (!name || !syntax_number(syntax, term.key, term.value, UINT16_MAX, &length) ||
        !subfield_text_parse_bit(syntax, term.key, name, &action.move.destination))
        return false;
    action.argument = length;
    return syntax_append(syntax, list, &action);
}

void rewrite_text_print_load(FILE *out, uint128_t number, struct subfield destination)
{
    fputs("load:", out);
    syntax_print_hex(out, number);
    fputs("->", out);
    subfield_text_print(out, destination);
}

static void print_assignment(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    fputs("set_field:", out);
    field_text_print(out, id, value, mask);
    fprintf(out, "->%s", field_name_in_action(id));
}

static void print_shorthand(FILE *out, enum field_id id, const uint8_t *value)
{
    const struct shorthand *shorthand = shorthands;

    while (shorthand->field != field_as_tcp(id))
        shorthand++;
    fprintf(out, "%s:", shorthand->name);
    if (id == FIELD_IP_DSCP)
        fprintf(out, "%u", value[0] << DSCP_SHIFT);
    else if (id == FIELD_VLAN_VID)
        fprintf(out, "%u", load_be16(value) & VLAN_ID_MASK);
    else
        field_text_print(out, id, value, NULL);
}

/* The lowest run of ones in the mask, which is not zero. */
static struct subfield first_run(enum field_id id, uint128_t mask)
{
    struct subfield run = {id};

    for (; !(mask & 1); mask >>= 1)
        run.offset++;
    for (; mask & 1; mask >>= 1)
        run.n_bits++;
    return run;
}

/* One for each run of ones in the mask. */
static void print_loads(FILE *out, enum field_id id, uint128_t number, uint128_t mask)
{
    struct syntax_list loads = {out};

    while (mask) {
        const struct subfield run = first_run(id, mask);

        rewrite_text_print_load(syntax_next_item(&loads), (number & subfield_mask(run)) >> run.offset, run);
        mask &= ~subfield_mask(run);
    }
}

void rewrite_text_print_set_field(FILE *out, const struct action *action)
{
    const enum field_id id = action->field;
    const uint128_t number = subfield_number_of(id, action->value);
    uint8_t value[FIELD_MAX_SIZE];

    field_unplace(&fields[id], action->value, value);
    if (action->is_loose && action->spelling != SPELT_AS_LOAD)
        print_shorthand(out, id, value);
    else if (action->is_loose && id == FIELD_VLAN_VID)
        print_loads(out, FIELD_VLAN_TCI, number | KEY_VLAN_PRESENT, LOOSE_VID_BITS);
    else if (action->is_loose && id == FIELD_VLAN_PCP)
        print_loads(out, FIELD_VLAN_TCI, number << LOOSE_PCP_SHIFT | KEY_VLAN_PRESENT, LOOSE_PCP_BITS);
    else if (action->spelling == SPELT_AS_LOAD || !field_text_can_say(id, number))
        rewrite_text_print_load(out, number, subfield_whole(id));
    else
        print_assignment(out, id, value, NULL);
}

void rewrite_text_print_set_bits(FILE *out, const struct action *action)
{
    const enum field_id id = action->field;
    const uint128_t number = load_be128(action->value);
    const uint128_t mask = load_be128(action[1].value);
    uint8_t plain_value[FIELD_MAX_SIZE];
    uint8_t plain_mask[FIELD_MAX_SIZE];

    if (!mask || (action->spelling != SPELT_AS_LOAD && fields[id].flags & FIELD_MASKABLE)) {
        field_text_from_number(id, number, plain_value);
        field_text_from_number(id, mask, plain_mask);
        print_assignment(out, id, plain_value, plain_mask);
    } else {
        print_loads(out, id, number, mask);
    }
}

void rewrite_text_print_move(FILE *out, const struct action *action)
{
    fputs("move:", out);
    subfield_text_print(out, action->move.source);
    fputs("->", out);
    subfield_text_print(out, action->move.destination);
}

void rewrite_text_print_stack(FILE *out, const struct action *action)
{
    fprintf(out, "%s:", action_infos[action->type].name);
    subfield_text_print(out,
                        action->type == ACTION_STACK_PUSH ? action->move.source : action->move.destination);
}

void rewrite_text_print_check_larger(FILE *out, const struct action *action)
{
    fprintf(out, "check_pkt_larger(%u)->", action->argument);
    subfield_text_print(out, action->move.destination);
}
