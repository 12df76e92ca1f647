#include "openflow/text/learn_text.h"

#include <inttypes.h>

#include "openflow/text/field_text.h"
#include "openflow/text/rewrite_text.h"
#include "openflow/text/subfield_text.h"
#include "tables/learned_flow.h"
#include "tables/tables.h"

#define DEFAULT_TABLE 1

enum setting {
    TABLE,
    LIMIT,
    PRIORITY,
    IDLE_TIMEOUT,
    HARD_TIMEOUT,
    FIN_IDLE_TIMEOUT,
    FIN_HARD_TIMEOUT,
    COOKIE,
    SEND_FLOW_REM,
    DELETE_LEARNED,
    RESULT_DST,
    SETTINGS
};

static const char *const setting_names[SETTINGS] = {"table",
                                                    "limit",
                                                    "priority",
                                                    "idle_timeout",
                                                    "hard_timeout",
                                                    "fin_idle_timeout",
                                                    "fin_hard_timeout",
                                                    "cookie",
                                                    "send_flow_rem",
                                                    "delete_learned",
                                                    "result_dst"};

/* ovs-ofctl reads these in base ten. */
static bool parse_decimal_setting(const struct syntax *syntax, enum setting setting, const char *text,
                                  struct action *action)
{
    static const uint64_t largest[] = {[TABLE] = N_TABLES - 1, [LIMIT] = UINT32_MAX};
    uint16_t *const places[SETTINGS] = {[PRIORITY] = &action->learn.priority,
                                        [IDLE_TIMEOUT] = &action->learn.idle_timeout,
                                        [HARD_TIMEOUT] = &action->learn.hard_timeout,
                                        [FIN_IDLE_TIMEOUT] = &action[1].learn_more.fin_timeouts.idle,
                                        [FIN_HARD_TIMEOUT] = &action[1].learn_more.fin_timeouts.hard};
    uint64_t number;

    if (!syntax_decimal(syntax, setting_names[setting], text,
                        setting <= LIMIT ? largest[setting] : UINT16_MAX, &number))
        return false;
    if (setting == TABLE)
        action->learn.table = number;
    else if (setting == LIMIT)
        action->argument = number;
    else
        *places[setting] = number;
    return true;
}

static bool parse_setting(const struct syntax *syntax, enum setting setting, struct term term,
                          struct action *action)
{
    switch (setting) {
    case COOKIE:
        return syntax_number(syntax, term.key, term.value, UINT64_MAX, &action->learn.cookie);
    case SEND_FLOW_REM:
    case DELETE_LEARNED:
        action->learn.flags |= setting == SEND_FLOW_REM ? LEARN_SEND_FLOW_REMOVED : LEARN_DELETE_LEARNED;
        return syntax_no_value(syntax, term);
    case RESULT_DST:
        action->learn.flags |= LEARN_WRITE_RESULT;
        return subfield_text_parse_bit(syntax, term.key, term.value, &action[1].learn_more.result);
    default:
        return parse_decimal_setting(syntax, setting, term.value, action);
    }
}

static bool parse_field_value(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                              uint128_t *number)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    if (!field_text_parse(syntax, name, id, text, value, mask))
        return false;
    *number = field_text_to_number(id, value);
    return field_mask_is_full(&fields[id], mask) ||
           ERROR_SET(syntax->error, "%s takes no mask here; name its bits, as in %s[0..3]", name,
                     fields[id].name);
}

/* A subfield, a number, or for a match on a whole field a value as that field is usually written. `parts` are
 * the spec's two, and have the destination. */
static bool parse_source(const struct syntax *syntax, const char *name, char *text, struct action *parts)
{
    struct learn_spec *spec = &parts->learn_spec;
    const bool is_number = strchr(name, '[') && syntax_starts_as_number(text) && !strpbrk(text, ".:");
    uint128_t number;

    if (subfield_text_names_field(text))
        return subfield_text_parse(syntax, text, &spec->source) &&
               subfield_text_check_widths(syntax, name, spec->source, spec->destination);
    if (spec->target == LEARN_MATCH && subfield_text_is_whole(spec->destination) && !is_number
            ? !parse_field_value(syntax, name, spec->destination.field, text, &number)
            : !syntax_wide_number(syntax, name, text, spec->destination.n_bits, &number))
        return false;
    spec->is_immediate = true;
    spec->source.n_bits = spec->destination.n_bits;
    store_be128(parts[1].value, number);
    return true;
}

static bool parse_spec(const struct syntax *syntax, struct term term, struct action *parts)
{
    struct learn_spec *spec = &parts->learn_spec;
    const char *name;

    parts[0].type = parts[1].type = ACTION_PART;
    if (syntax_is(term.key, "output")) {
        spec->target = LEARN_OUTPUT;
        return subfield_text_names_field(term.value)
                   ? subfield_text_parse(syntax, term.value, &spec->source)
                   : ERROR_SET(syntax->error, "output takes its port from a field; write output:in_port or "
                                              "the like");
    }
    if (syntax_is(term.key, "load")) {
        spec->target = LEARN_LOAD;
        name = subfield_text_split(syntax, term.value, "load:SOURCE->FIELD");
        return name && subfield_text_parse_destination(syntax, name, &spec->destination) &&
               parse_source(syntax, name, term.value, parts);
    }
    if (!subfield_text_parse(syntax, term.key, &spec->destination) ||
        !subfield_text_check_matchable(syntax, spec->destination))
        return false;
    if (*term.value)
        return parse_source(syntax, term.key, term.value, parts);
    spec->source = spec->destination;
    return true;
}

static bool parse_arguments(const struct syntax *syntax, char *text, struct action *action)
{
    for (struct term term; syntax_next_term(&text, &term);) {
        const enum setting setting = SYNTAX_INDEX_OF(term.key, setting_names);

        if (setting < SETTINGS) {
            if (!parse_setting(syntax, setting, term, action))
                return false;
            continue;
        }
        if (action->n_parts / 2 == LEARN_MAX_SPECS)
            return ERROR_SET(syntax->error, "there are too many fields and actions; use at most %d",
                             LEARN_MAX_SPECS);
        if (!parse_spec(syntax, term, action + 1 + action->n_parts))
            return false;
        action->n_parts += 2;
    }
    return learned_flow_check_prerequisites(action) == ACCEPTED ||
           ERROR_SET(syntax->error,
                     "a field of the new flow needs its protocol; put eth_type=0x800, nw_proto=6 "
                     "or the like before it");
}

bool learn_text_parse(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action[2 + 2 * LEARN_MAX_SPECS] = {{.type = ACTION_LEARN, .n_parts = 1},
                                                     {.type = ACTION_PART}};

    action->learn.table = DEFAULT_TABLE;
    action->learn.priority = SYNTAX_DEFAULT_PRIORITY;
    if (!parse_arguments(syntax, term.value, action))
        return ERROR_WRAP(syntax->error, "learn");
    return syntax_accepts(syntax, action_store_append_whole(syntax->actions, list, action));
}

static void print_immediate_match(FILE *out, struct subfield destination, uint128_t number)
{
    /* The name of that port would be read as the field in_port. */
    const bool is_ambiguous = field_text_is_port(destination.field) && (uint16_t)number == PORT_IN_PORT;
    uint8_t value[FIELD_MAX_SIZE];

    if (subfield_text_is_whole(destination) && field_text_can_say(destination.field, number) &&
        !is_ambiguous) {
        fprintf(out, "%s=", field_name_in_action(destination.field));
        field_text_from_number(destination.field, number, value);
        field_text_print(out, destination.field, value, NULL);
    } else {
        subfield_text_print(out, destination);
        fputc('=', out);
        if (field_text_is_port(destination.field))
            fprintf(out, "%u", (uint32_t)number);
        else
            syntax_print_hex(out, number);
    }
}

static void print_spec(FILE *out, const struct learn_spec *spec, uint128_t number)
{
    if (spec->is_immediate && spec->target == LEARN_MATCH) {
        print_immediate_match(out, spec->destination, number);
    } else if (spec->is_immediate) {
        rewrite_text_print_load(out, number, spec->destination);
    } else if (spec->target == LEARN_MATCH) {
        subfield_text_print(out, spec->destination);
        if (memcmp(&spec->source, &spec->destination, sizeof spec->source) != 0) {
            fputc('=', out);
            subfield_text_print(out, spec->source);
        }
    } else {
        fputs(spec->target == LEARN_LOAD ? "load:" : "output:", out);
        subfield_text_print(out, spec->source);
        if (spec->target == LEARN_LOAD) {
            fputs("->", out);
            subfield_text_print(out, spec->destination);
        }
    }
}

void learn_text_print(FILE *out, const struct action *action)
{
    const struct fin_timeouts fin_timeouts = action[1].learn_more.fin_timeouts;
    struct syntax_list items = {out};

    fprintf(syntax_next_item(&items), "learn(table=%u", action->learn.table);
    syntax_print_unless_zero(&items, setting_names[IDLE_TIMEOUT], action->learn.idle_timeout);
    syntax_print_unless_zero(&items, setting_names[HARD_TIMEOUT], action->learn.hard_timeout);
    syntax_print_unless_zero(&items, setting_names[FIN_IDLE_TIMEOUT], fin_timeouts.idle);
    syntax_print_unless_zero(&items, setting_names[FIN_HARD_TIMEOUT], fin_timeouts.hard);
    if (action->learn.priority != SYNTAX_DEFAULT_PRIORITY)
        fprintf(out, ",priority=%u", action->learn.priority);
    if (action->learn.flags & LEARN_SEND_FLOW_REMOVED)
        fputs(",send_flow_rem", out);
    if (action->learn.flags & LEARN_DELETE_LEARNED)
        fputs(",delete_learned", out);
    if (action->learn.cookie)
        fprintf(out, ",cookie=0x%" PRIx64, action->learn.cookie);
    syntax_print_unless_zero(&items, setting_names[LIMIT], action->argument);
    if (action->learn.flags & LEARN_WRITE_RESULT) {
        fputs(",result_dst=", out);
        subfield_text_print(out, action[1].learn_more.result);
    }
    for (const struct action *part = action + 2; part < action_next(action); part += 2)
        print_spec(syntax_next_item(&items), &part->learn_spec, load_be128(part[1].value));
    fputc(')', out);
}
