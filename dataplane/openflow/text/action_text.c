#include "openflow/text/action_text.h"

#include <inttypes.h>

#include "openflow/codec/nicira_actions.h"
#include "openflow/text/field_text.h"

/* Other names for set-fields. The first for a field is how a loose one is printed. */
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

static bool append(const struct syntax *syntax, struct action_list *list, const struct action *action)
{
    return syntax_accepts(syntax, action_store_append(syntax->actions, list, action));
}

static bool append_assignment(const struct syntax *syntax, struct action_list *list, enum field_id id,
                              uint8_t *value, bool is_loose)
{
    struct action action = {.type = ACTION_SET_FIELD, .field = id, .is_loose = is_loose};

    if (id == FIELD_VLAN_VID)
        store_be16(value, load_be16(value) | KEY_VLAN_PRESENT);
    field_place(&fields[id], value, action.value);
    return append(syntax, list, &action);
}

static bool parse_value(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                        uint8_t *value)
{
    uint8_t mask[FIELD_MAX_SIZE];

    return field_text_parse(syntax, name, id, text, value, mask) &&
           (field_mask_is_full(&fields[id], mask) ||
            ERROR_SET(syntax->error, "%s: OpenFlow sets a whole field; leave out the mask", name));
}

static bool parse_shorthand(const struct syntax *syntax, const struct shorthand *shorthand, char *text,
                            struct action_list *list)
{
    bool is_tos = shorthand->field == FIELD_IP_DSCP;
    uint8_t value[FIELD_MAX_SIZE];
    uint64_t number;

    if (is_tos || shorthand->field == FIELD_VLAN_VID) {
        if (!syntax_number(syntax, shorthand->name, text, is_tos ? UINT8_MAX : VLAN_ID_MASK, &number))
            return false;
        if (is_tos && number % (1 << DSCP_SHIFT))
            return ERROR_SET(syntax->error, "mod_nw_tos: the low two bits are ECN; set them with mod_nw_ecn");
        store_be(value, fields[shorthand->field].size, is_tos ? number >> DSCP_SHIFT : number);
    } else if (!parse_value(syntax, shorthand->name, shorthand->field, text, value)) {
        return false;
    }
    return append_assignment(syntax, list, shorthand->field, value, shorthand->is_loose);
}

/* set_field:VALUE->FIELD, or load:NUMBER->FIELD[], where FIELD may be written like NXM_OF_ETH_SRC. */
static bool parse_assignment(const struct syntax *syntax, struct term term, struct action_list *list)
{
    char *name = strstr(term.value, "->");
    uint8_t value[FIELD_MAX_SIZE];
    struct action loose;
    uint64_t number;
    enum field_id id;

    if (!name)
        return ERROR_SET(syntax->error, "%s names no field; write %s:VALUE->FIELD", term.key, term.key);
    *name = '\0';
    name += strlen("->");
    if (syntax_is(term.key, "load") && syntax_number(syntax, "load", term.value, UINT64_MAX, &number) &&
        nicira_actions_find_load(name, number, &loose))
        return append(syntax, list, &loose);
    if (strlen(name) > strlen("NXM_OF_[]") && strncasecmp(name + 1, "XM_", 3) == 0)
        name += strlen("NXM_OF_");
    if (strlen(name) > 2 && strcmp(name + strlen(name) - 2, "[]") == 0)
        name[strlen(name) - 2] = '\0';
    if (!field_name_parse(syntax, name, &id))
        return false;
    if (syntax_is(term.key, "load")) {
        if (!syntax_number(syntax, name, term.value, UINT64_MAX >> (64 - MIN(fields[id].bits, 64)), &number))
            return false;
        store_be(value, fields[id].size, number);
    } else if (!parse_value(syntax, name, id, term.value, value)) {
        return false;
    }
    return append_assignment(syntax, list, id, value, syntax_is(name, "tp_src") || syntax_is(name, "tp_dst"));
}

static bool parse_enqueue(const struct syntax *syntax, char *text, struct action_list *list)
{
    uint64_t queue;
    uint16_t port;

    return syntax_port(syntax, strsep(&text, ":,"), &port) &&
           syntax_number(syntax, "enqueue's queue", text ? text : "", UINT32_MAX, &queue) &&
           syntax_accepts(syntax, action_store_append_enqueue(syntax->actions, list, port, queue));
}

/* A bare length, or max_len=N and id=N. */
static bool parse_delivery(const struct syntax *syntax, char *text, struct delivery *delivery)
{
    for (struct term term; text && syntax_next_term(&text, &term);) {
        bool is_id = syntax_is(term.key, "id");
        bool is_named = is_id || syntax_is(term.key, "max_len");
        uint64_t number;

        if (!is_named && *term.value)
            return ERROR_SET(syntax->error, "controller has no '%.80s'; give max_len or id", term.key);
        if (!syntax_number(syntax, is_id ? "id" : "max_len", is_named ? term.value : term.key, UINT16_MAX,
                           &number))
            return false;
        *(is_id ? &delivery->controller_id : &delivery->max_length) = number;
    }
    return true;
}

/* `details` is the text after "controller", or NULL. */
static bool append_output(const struct syntax *syntax, uint16_t port, char *details, struct action_list *list)
{
    struct action action = {.type = ACTION_OUTPUT, .argument = port};

    action.delivery.max_length = port == PORT_CONTROLLER ? OUTPUT_WHOLE_FRAME : 0;
    return parse_delivery(syntax, details, &action.delivery) && append(syntax, list, &action);
}

static bool parse_typed(const struct syntax *syntax, enum action_type type, struct term term,
                        struct action_list *list)
{
    static const uint64_t largest[] = {
        [ARGUMENT_TTL] = UINT8_MAX, [ARGUMENT_ETHERTYPE] = UINT16_MAX, [ARGUMENT_ID] = UINT32_MAX};
    enum action_argument kind = action_infos[type].argument;
    uint64_t argument = 0;
    uint16_t port;

    if (kind == ARGUMENT_FIELD)
        return parse_assignment(syntax, term, list);
    if (kind == ARGUMENT_PORT)
        return syntax_port(syntax, term.value, &port) && append_output(syntax, port, NULL, list);
    if (kind == ARGUMENT_NONE && *term.value)
        return ERROR_SET(syntax->error, "%s takes no value; remove '%.80s'", term.key, term.value);
    return (kind == ARGUMENT_NONE || syntax_number(syntax, term.key, term.value, largest[kind], &argument)) &&
           append(syntax, list, &(struct action){.type = type, .argument = argument});
}

bool action_text_parse_term(const struct syntax *syntax, struct term term, struct action_list *list)
{
    uint16_t port;

    for (enum action_type type = 0; type < ACTION_STANDARD_TYPES; type++) {
        if (action_infos[type].name && syntax_is(term.key, action_infos[type].name))
            return parse_typed(syntax, type, term, list);
    }
    for (size_t i = 0; i < ARRAY_SIZE(shorthands); i++) {
        if (syntax_is(term.key, shorthands[i].name))
            return parse_shorthand(syntax, &shorthands[i], term.value, list);
    }
    if (syntax_is(term.key, "strip_vlan"))
        return parse_typed(syntax, ACTION_POP_VLAN, term, list);
    if (syntax_is(term.key, "load"))
        return parse_assignment(syntax, term, list);
    if (syntax_is(term.key, "enqueue"))
        return parse_enqueue(syntax, term.value, list);
    if (syntax_is(term.key, "pop_queue") && !*term.value)
        return append(syntax, list, &(struct action){.type = ACTION_SET_QUEUE, .is_loose = true});
    if (syntax_is(term.key, "drop") && !*term.value)
        return true;
    if (syntax_is(term.key, "note") && *term.value)
        return ERROR_SET(syntax->error,
                         "there are no notes; in a dump, one marks a flow that is not shown whole, "
                         "so use knitctl dump-flows or a later version of OpenFlow");
    if (syntax_find_port(syntax->ports, term.key, &port) && (!*term.value || port == PORT_CONTROLLER))
        return append_output(syntax, port, term.value, list);
    return ERROR_SET(syntax->error, "'%.80s' is neither an action of OpenFlow nor a port; check its spelling",
                     term.key);
}

static bool parse_list(const struct syntax *syntax, char *text, struct action_list *list)
{
    for (struct term term; syntax_next_term(&text, &term);) {
        if (!action_text_parse_term(syntax, term, list))
            return false;
    }
    return true;
}

/* In the order in which they run, and so must be written. Anything else is an action to apply. */
enum stage {
    METER,
    APPLY,
    CLEAR,
    WRITE,
    METADATA,
    GOTO,
    STAGES
};

static const char *const stage_names[STAGES] = {"meter",         "apply_actions",  "clear_actions",
                                                "write_actions", "write_metadata", "goto_table"};

static enum stage stage_of(const char *key)
{
    for (enum stage stage = 0; stage < STAGES; stage++) {
        if (syntax_is(key, stage_names[stage]))
            return stage;
    }
    return APPLY;
}

static bool parse_instruction(const struct syntax *syntax, enum stage stage, struct term term,
                              struct instructions *instructions)
{
    static const uint8_t effects[STAGES] = {EFFECT_METER,    0,          EFFECT_CLEAR, EFFECT_WRITE,
                                            EFFECT_METADATA, EFFECT_GOTO};
    uint64_t mask = UINT64_MAX;
    uint64_t number = 0;
    bool good = true;

    instructions->effects |= effects[stage];
    switch (stage) {
    case METER:
        good = syntax_number(syntax, term.key, term.value, UINT32_MAX, &number);
        instructions->meter_id = number;
        return good;
    case APPLY:
        return syntax_is(term.key, stage_names[APPLY])
                   ? parse_list(syntax, term.value, &instructions->apply)
                   : action_text_parse_term(syntax, term, &instructions->apply);
    case WRITE:
        instructions->write = action_store_start_list(syntax->actions);
        return parse_list(syntax, term.value, &instructions->write);
    case METADATA:
        good = syntax_masked_number(syntax, term.key, term.value, &number, &mask);
        instructions->metadata = htobe64(number);
        instructions->metadata_mask = htobe64(mask);
        return good;
    case GOTO:
        good = syntax_decimal(syntax, term.key, term.value, UINT8_MAX, &number);
        instructions->next_table = number;
        return good;
    default:
        return !*term.value || ERROR_SET(syntax->error, "clear_actions takes no value; remove it");
    }
}

bool action_text_parse_instructions(const struct syntax *syntax, char *text,
                                    struct instructions *instructions)
{
    enum stage earliest = METER;
    bool says_drop = false;

    *instructions = (struct instructions){.apply = action_store_start_list(syntax->actions)};
    for (struct term term; syntax_next_term(&text, &term);) {
        enum stage stage = stage_of(term.key);

        if (stage < earliest)
            return ERROR_SET(
                syntax->error,
                "%.80s is repeated or comes too late; keep the order meter, actions, clear_actions, "
                "write_actions, write_metadata, goto_table",
                term.key);
        earliest = stage + (stage != APPLY);
        says_drop |= syntax_is(term.key, "drop");
        if (!parse_instruction(syntax, stage, term, instructions))
            return false;
    }
    if (says_drop && (instructions->apply.count > 0 || instructions->effects & ~EFFECT_METER))
        return ERROR_SET(syntax->error, "drop stands beside other actions; remove it or them");
    return instructions->apply.count + instructions->write.count <= MAX_ACTIONS ||
           syntax_accepts(syntax, REFUSED_ACTION_TOO_MANY);
}

static void print_assignment(FILE *out, const struct action *action)
{
    enum field_id id = action->field;
    const struct shorthand *shorthand = shorthands;
    uint8_t value[FIELD_MAX_SIZE];

    field_unplace(&fields[id], action->value, value);
    if (!action->is_loose) {
        fputs("set_field:", out);
        field_text_print(out, id, value, NULL);
        fprintf(out, "->%s", field_name_in_action(id));
        return;
    }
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

void action_text_print(FILE *out, const struct action *action)
{
    const struct action_info *info = &action_infos[action->type];

    if (action->type == ACTION_SET_FIELD) {
        print_assignment(out, action);
    } else if (action->type == ACTION_OUTPUT && action->delivery.controller_id) {
        fputs("controller(", out);
        if (action->delivery.max_length != OUTPUT_WHOLE_FRAME)
            fprintf(out, "max_len=%u,", action->delivery.max_length);
        fprintf(out, "id=%u)", action->delivery.controller_id);
    } else if (action->type == ACTION_OUTPUT) {
        fputs(action->argument <= PORT_MAX ? "output:" : "", out);
        syntax_print_port(out, action->argument);
        if (action->argument == PORT_CONTROLLER)
            fprintf(out, ":%u", action->delivery.max_length);
    } else if (action->is_loose) {
        fputs("pop_queue", out);
    } else if (info->argument == ARGUMENT_NONE) {
        fputs(info->name, out);
    } else {
        fprintf(out, info->argument == ARGUMENT_ETHERTYPE ? "%s:0x%04x" : "%s:%u", info->name,
                action->argument);
    }
}

void action_text_print_list(FILE *out, struct action_list list)
{
    fputs(list.count == 0 ? "drop" : "", out);
    for (unsigned i = 0; i < list.count; i++) {
        fputs(i > 0 ? "," : "", out);
        action_text_print(out, &list.items[i]);
    }
}

static void start_stage(FILE *out, const char *name, const char **separator)
{
    fprintf(out, "%s%s", *separator, name);
    *separator = ",";
}

void action_text_print_instructions(FILE *out, const struct instructions *instructions)
{
    const char *separator = "";

    if (instructions->effects & EFFECT_METER) {
        start_stage(out, stage_names[METER], &separator);
        fprintf(out, ":%u", instructions->meter_id);
    }
    if (instructions->apply.count > 0 || !instructions->effects) {
        start_stage(out, "", &separator);
        action_text_print_list(out, instructions->apply);
    }
    if (instructions->effects & EFFECT_CLEAR)
        start_stage(out, stage_names[CLEAR], &separator);
    if (instructions->effects & EFFECT_WRITE) {
        start_stage(out, "write_actions(", &separator);
        action_text_print_list(out, instructions->write);
        fputc(')', out);
    }
    if (instructions->effects & EFFECT_METADATA) {
        start_stage(out, stage_names[METADATA], &separator);
        fprintf(out, ":0x%" PRIx64, be64toh(instructions->metadata));
        if (instructions->metadata_mask != UINT64_MAX)
            fprintf(out, "/0x%" PRIx64, be64toh(instructions->metadata_mask));
    }
    if (instructions->effects & EFFECT_GOTO) {
        start_stage(out, stage_names[GOTO], &separator);
        fprintf(out, ":%u", instructions->next_table);
    }
}
