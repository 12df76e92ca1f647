#include "openflow/text/action_text.h"

#include <inttypes.h>

#include "openflow/codec/action_codec.h"
#include "openflow/text/choice_text.h"
#include "openflow/text/control_text.h"
#include "openflow/text/learn_text.h"
#include "openflow/text/output_text.h"
#include "openflow/text/rewrite_text.h"
#include "tables/action_check.h"

static bool parse_list(const struct syntax *syntax, char *text, struct action_list *list)
{
    for (struct term term; syntax_next_term(&text, &term);) {
        if (!action_text_parse_term(syntax, term, list))
            return false;
    }
    return true;
}

static bool parse_clone(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action_list inner;
    enum openflow_error of_error;
    bool good;

    if (syntax->actions->nesting == MAX_CLONE_NESTING)
        return ERROR_SET(syntax->error, "clones are nested too deeply; use at most %d levels",
                         MAX_CLONE_NESTING);
    if (!syntax_accepts(syntax, action_store_open_clone(syntax->actions, list, &inner)))
        return false;
    good = parse_list(syntax, term.value, &inner);
    of_error = action_store_close_clone(syntax->actions, list, inner);
    return good && syntax_accepts(syntax, of_error);
}

static void print_clone(FILE *out, const struct action *action)
{
    fputs("clone(", out);
    action_text_print_list(out, action_parts(action));
    fputc(')', out);
}

/* A type without a row has no argument, or just a number. Its name is in `action_infos`. */
static const struct {
    bool (*parse)(const struct syntax *syntax, struct term term, struct action_list *list);
    void (*print)(FILE *out, const struct action *action);
} forms[ACTION_TYPES] = {
    [ACTION_OUTPUT] = {output_text_parse, output_text_print},
    [ACTION_DEC_NW_TTL] = {control_text_parse_dec_ttl},
    [ACTION_SET_FIELD] = {rewrite_text_parse_set_field, rewrite_text_print_set_field},
    [ACTION_COPY_FIELD] = {rewrite_text_parse_move, rewrite_text_print_move},
    [ACTION_SET_BITS] = {rewrite_text_parse_load, rewrite_text_print_set_bits},
    [ACTION_RESUBMIT] = {control_text_parse_resubmit, control_text_print_resubmit},
    [ACTION_STACK_PUSH] = {rewrite_text_parse_push, rewrite_text_print_stack},
    [ACTION_STACK_POP] = {rewrite_text_parse_pop, rewrite_text_print_stack},
    [ACTION_OUTPUT_FIELD] = {output_text_parse, output_text_print_field},
    [ACTION_OUTPUT_TRUNCATED] = {output_text_parse, output_text_print_truncated},
    [ACTION_CLONE] = {parse_clone, print_clone},
    [ACTION_NOTE] = {control_text_parse_note, control_text_print_note},
    [ACTION_CONJUNCTION] = {control_text_parse_conjunction, control_text_print_conjunction},
    [ACTION_LEARN] = {learn_text_parse, learn_text_print},
    [ACTION_FIN_TIMEOUT] = {control_text_parse_fin_timeout, control_text_print_fin_timeout},
    [ACTION_MULTIPATH] = {choice_text_parse_multipath, choice_text_print_multipath},
    [ACTION_BUNDLE] = {choice_text_parse_bundle, choice_text_print_bundle},
    [ACTION_CHECK_PKT_LARGER] = {rewrite_text_parse_check_larger, rewrite_text_print_check_larger},
    [ACTION_DEC_TTL_IDS] = {control_text_parse_dec_ttl, control_text_print_dec_ttl_ids},
    [ACTION_CONTROLLER] = {output_text_parse_controller, output_text_print_controller},
    [ACTION_UNROLL] = {control_text_parse_unroll, control_text_print_unroll},
};

static const struct {
    const char *name;
    uint8_t type;
} synonyms[] = {
    {"strip_vlan", ACTION_POP_VLAN},
    {"set_nw_ttl", ACTION_SET_NW_TTL},
    {"bundle_load", ACTION_BUNDLE},
};

/* Open vSwitch's other actions. */
static const struct {
    const char *name;
    const char *feature;
} lacking[] = {
    {"ct", SYNTAX_CONNTRACK},       {"ct_clear", SYNTAX_CONNTRACK},
    {"nat", SYNTAX_CONNTRACK},      {"delete_field", SYNTAX_TUNNELS},
    {"encap", SYNTAX_BARE_PACKETS}, {"decap", SYNTAX_BARE_PACKETS},
    {"dec_nsh_ttl", SYNTAX_NSH},    {"sample", "IPFIX"},
};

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

/* ACTION_TYPES if there is none. */
static enum action_type type_of(const char *key)
{
    for (enum action_type type = 0; type < ACTION_TYPES; type++) {
        if (action_infos[type].name && syntax_is(key, action_infos[type].name))
            return type;
    }
    for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++) {
        if (syntax_is(key, synonyms[i].name))
            return synonyms[i].type;
    }
    return ACTION_TYPES;
}

static bool parse_simple(const struct syntax *syntax, enum action_type type, struct term term,
                         struct action_list *list)
{
    static const uint64_t largest[ARGUMENT_OTHER + 1] = {
        [ARGUMENT_TTL] = UINT8_MAX, [ARGUMENT_ETHERTYPE] = UINT16_MAX, [ARGUMENT_ID] = UINT32_MAX};
    const enum action_argument kind = action_infos[type].argument;
    struct action action = {.type = type};
    uint64_t argument = 0;

    if (kind == ARGUMENT_NONE ? !syntax_no_value(syntax, term)
                              : !syntax_number(syntax, term.key, term.value, largest[kind], &argument))
        return false;
    action.argument = argument;
    if (kind == ARGUMENT_ETHERTYPE && action_check(&action) != ACCEPTED)
        return ERROR_SET(syntax->error, "the EtherType does not suit the push; use 0x8100, 0x8847 or 0x88e7");
    return syntax_append(syntax, list, &action);
}

static bool refuse_name(const struct syntax *syntax, const char *key)
{
    for (size_t i = 0; i < ARRAY_SIZE(lacking); i++) {
        if (syntax_is(key, lacking[i].name))
            return syntax_refuse_feature(syntax, key, lacking[i].feature);
    }
    if (SYNTAX_INDEX_OF(key, stage_names) < STAGES)
        return ERROR_SET(syntax->error,
                         "%s is an instruction, which cannot be nested; move it to the flow's "
                         "own actions",
                         key);
    return ERROR_SET(syntax->error, "'%.80s' is neither an action nor a port; check its spelling", key);
}

bool action_text_parse_term(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const enum action_type type = type_of(term.key);
    uint16_t port;

    if (type < ACTION_TYPES)
        return forms[type].parse ? forms[type].parse(syntax, term, list)
                                 : parse_simple(syntax, type, term, list);
    if (rewrite_text_is_shorthand(term.key))
        return rewrite_text_parse_shorthand(syntax, term, list);
    if (syntax_is(term.key, "enqueue"))
        return output_text_parse_enqueue(syntax, term, list);
    if (syntax_is(term.key, "pop_queue"))
        return syntax_no_value(syntax, term) &&
               syntax_append(syntax, list, &(struct action){.type = ACTION_SET_QUEUE, .is_loose = true});
    if (syntax_is(term.key, "drop"))
        return syntax_no_value(syntax, term);
    if (syntax_find_port(syntax->ports, term.key, &port) && (!*term.value || port == PORT_CONTROLLER))
        return *term.value ? output_text_parse_controller(syntax, term, list)
                           : output_text_append(syntax, port, list);
    return refuse_name(syntax, term.key);
}

/* A meter is the instruction only at the start. */
static enum stage stage_of(const char *key, enum stage earliest)
{
    const enum stage stage = SYNTAX_INDEX_OF(key, stage_names);

    return stage == STAGES || (stage == METER && earliest > METER) ? APPLY : stage;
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
        return syntax_no_value(syntax, term);
    }
}

bool action_text_parse_instructions(const struct syntax *syntax, char *text,
                                    struct instructions *instructions)
{
    enum stage earliest = METER;
    bool says_drop = false;

    *instructions = (struct instructions){.apply = action_store_start_list(syntax->actions)};
    for (struct term term; syntax_next_term(&text, &term);) {
        enum stage stage = stage_of(term.key, earliest);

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
    return syntax_accepts(syntax, instructions_check_size(instructions));
}

void action_text_print(FILE *out, const struct action *action)
{
    const struct action_info *info = &action_infos[action->type];

    if (forms[action->type].print) {
        forms[action->type].print(out, action);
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
    struct syntax_list items = {out};

    fputs(list.count == 0 ? "drop" : "", out);
    ACTIONS_FOREACH (action, list)
        action_text_print(syntax_next_item(&items), action);
}

void action_text_print_instructions(FILE *out, const struct instructions *instructions)
{
    struct syntax_list stages = {out};

    if (instructions->effects & EFFECT_METER)
        fprintf(syntax_next_item(&stages), "%s:%u", stage_names[METER], instructions->meter_id);
    if (instructions->apply.count > 0 || !instructions->effects)
        action_text_print_list(syntax_next_item(&stages), instructions->apply);
    if (instructions->effects & EFFECT_CLEAR)
        fputs(stage_names[CLEAR], syntax_next_item(&stages));
    if (instructions->effects & EFFECT_WRITE) {
        fprintf(syntax_next_item(&stages), "%s(", stage_names[WRITE]);
        action_text_print_list(out, instructions->write);
        fputc(')', out);
    }
    if (instructions->effects & EFFECT_METADATA) {
        fprintf(syntax_next_item(&stages), "%s:0x%" PRIx64, stage_names[METADATA],
                be64toh(instructions->metadata));
        if (instructions->metadata_mask != UINT64_MAX)
            fprintf(out, "/0x%" PRIx64, be64toh(instructions->metadata_mask));
    }
    if (instructions->effects & EFFECT_GOTO)
        fprintf(syntax_next_item(&stages), "%s:%u", stage_names[GOTO], instructions->next_table);
}
