#include "openflow/text/output_text.h"

#include <stdlib.h>

#include "openflow/text/subfield_text.h"

/* Numbered as in OpenFlow 1.4. */
static const char *const reason_names[] = {"no_match",   "action", "invalid_ttl",
                                           "action_set", "group",  "packet_out"};

bool output_text_append(const struct syntax *syntax, uint16_t port, struct action_list *list)
{
    struct action action = {.type = ACTION_OUTPUT, .argument = port};

    action.delivery.max_length = port == PORT_CONTROLLER ? OUTPUT_WHOLE_FRAME : 0;
    return syntax_append(syntax, list, &action);
}

static bool append_to_field(const struct syntax *syntax, const char *text, uint16_t max_length,
                            struct action_list *list)
{
    struct action action = {.type = ACTION_OUTPUT_FIELD, .argument = max_length};

    return subfield_text_parse(syntax, text, &action.move.source) && syntax_append(syntax, list, &action);
}

static bool append_truncated(const struct syntax *syntax, const char *text, uint32_t max_size,
                             struct action_list *list)
{
    struct action action = {.type = ACTION_OUTPUT_TRUNCATED};
    uint16_t port;

    if (!syntax_port(syntax, text, &port))
        return false;
    if (!port_number_is_physical(port) && port != PORT_IN_PORT)
        return ERROR_SET(syntax->error, "output cannot truncate to '%.80s'; name one port, LOCAL or IN_PORT",
                         text);
    if (max_size < ETH_HLEN)
        return ERROR_SET(syntax->error, "max_len would cut the Ethernet header; give at least %d", ETH_HLEN);
    action.argument = port;
    action.max_size = max_size;
    return syntax_append(syntax, list, &action);
}

/* port=PORT,max_len=N, or field=FIELD,max_len=N, which ovs-ofctl has no way to say. */
static bool parse_with_length(const struct syntax *syntax, char *text, struct action_list *list)
{
    struct term target = {0};
    const char *length = NULL;
    uint64_t number;
    bool is_field;

    for (struct term term; syntax_next_term(&text, &term);) {
        if (syntax_is(term.key, "max_len") && !length)
            length = term.value;
        else if ((syntax_is(term.key, "port") || syntax_is(term.key, "field")) && !target.key)
            target = term;
        else
            return ERROR_SET(syntax->error, "'%.80s' is out of place; write output(port=PORT,max_len=N)",
                             term.key);
    }
    if (!target.key || !length)
        return ERROR_SET(syntax->error, "output lacks an argument; write output(port=PORT,max_len=N)");
    is_field = syntax_is(target.key, "field");
    return syntax_number(syntax, "max_len", length, is_field ? UINT16_MAX : UINT32_MAX, &number) &&
           (is_field ? append_to_field(syntax, target.value, number, list)
                     : append_truncated(syntax, target.value, number, list));
}

bool output_text_parse(const struct syntax *syntax, struct term term, struct action_list *list)
{
    uint16_t port;

    if (syntax_find_port(syntax->ports, term.value, &port))
        return output_text_append(syntax, port, list);
    if (strpbrk(term.value, "=,"))
        return parse_with_length(syntax, term.value, list);
    if (subfield_text_names_field(term.value))
        return append_to_field(syntax, term.value, OUTPUT_WHOLE_FRAME, list);
    return syntax_port(syntax, term.value, &port);
}

/* PORT:QUEUE, PORT,QUEUE or PORTqQUEUE. */
bool output_text_parse_enqueue(const struct syntax *syntax, struct term term, struct action_list *list)
{
    char *sign = strpbrk(term.value, ":,");
    uint64_t queue;
    uint16_t port;

    if (!sign && !(sign = strrchr(term.value, 'q')) && !(sign = strrchr(term.value, 'Q')))
        return ERROR_SET(syntax->error, "enqueue names no queue; write enqueue:PORT:QUEUE");
    *sign = '\0';
    return syntax_port(syntax, term.value, &port) &&
           syntax_number(syntax, "enqueue's queue", sign + 1, UINT32_MAX, &queue) &&
           syntax_accepts(syntax, action_store_append_enqueue(syntax->actions, list, port, queue));
}

static bool parse_controller_term(const struct syntax *syntax, struct term term, struct action *action,
                                  struct writer *userdata)
{
    struct delivery *delivery = &action->controller.delivery;
    uint64_t number;
    bool good;

    if (syntax_is(term.key, "reason"))
        return SYNTAX_KEYWORD(syntax, term.key, term.value, reason_names, &action->controller.reason);
    if (syntax_is(term.key, "userdata"))
        return syntax_bytes(syntax, term.key, term.value, userdata);
    if (syntax_is(term.key, "id"))
        return syntax_u16(syntax, term.key, term.value, &delivery->controller_id);
    if (syntax_is(term.key, "max_len"))
        return syntax_u16(syntax, term.key, term.value, &delivery->max_length);
    if (syntax_is(term.key, "pause"))
        return action->controller.pauses = syntax_no_value(syntax, term);
    if (syntax_is(term.key, "meter_id")) {
        good = syntax_number(syntax, term.key, term.value, UINT32_MAX, &number);
        action->argument = number;
        return good;
    }
    if (!*term.value && syntax_starts_as_number(term.key))
        return syntax_u16(syntax, "max_len", term.key, &delivery->max_length);
    return ERROR_SET(syntax->error,
                     "controller has no '%.80s'; give reason, max_len, id, userdata, pause or meter_id",
                     term.key);
}

/* Whether it needs more than an output can say. */
static bool has_options(const struct action *action, size_t data_size)
{
    return action->controller.reason != OFPR_ACTION || action->controller.pauses || action->argument ||
           data_size > 0;
}

bool output_text_parse_controller(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_CONTROLLER};
    struct action output = {.type = ACTION_OUTPUT, .argument = PORT_CONTROLLER};
    struct writer userdata = {0};
    bool good = true;

    action.controller.delivery.max_length = OUTPUT_WHOLE_FRAME;
    action.controller.reason = OFPR_ACTION;
    for (struct term option; good && syntax_next_term(&term.value, &option);)
        good = parse_controller_term(syntax, option, &action, &userdata);
    output.delivery = action.controller.delivery;
    good = good && (has_options(&action, userdata.size) ? syntax_append_data(syntax, list, &action, &userdata)
                                                        : syntax_append(syntax, list, &output));
    free(userdata.bytes);
    return good;
}

void output_text_print(FILE *out, const struct action *action)
{
    struct action controller = {.type = ACTION_CONTROLLER};

    if (action->argument == PORT_CONTROLLER) {
        controller.controller.delivery = action->delivery;
        controller.controller.reason = OFPR_ACTION;
        output_text_print_controller(out, &controller);
    } else {
        fputs(action->argument <= PORT_MAX ? "output:" : "", out);
        syntax_print_port(out, action->argument);
    }
}

void output_text_print_field(FILE *out, const struct action *action)
{
    fputs(action->argument == OUTPUT_WHOLE_FRAME ? "output:" : "output(field=", out);
    subfield_text_print(out, action->move.source);
    if (action->argument != OUTPUT_WHOLE_FRAME)
        fprintf(out, ",max_len=%u)", action->argument);
}

void output_text_print_truncated(FILE *out, const struct action *action)
{
    fputs("output(port=", out);
    syntax_print_port(out, action->argument);
    fprintf(out, ",max_len=%u)", action->max_size);
}

void output_text_print_controller(FILE *out, const struct action *action)
{
    const struct delivery delivery = action->controller.delivery;
    struct syntax_list options = {out};

    if (!has_options(action, action_data_size(action)) && !delivery.controller_id) {
        fprintf(out, "CONTROLLER:%u", delivery.max_length);
        return;
    }
    fputs("controller(", out);
    if (action->controller.reason != OFPR_ACTION)
        fprintf(syntax_next_item(&options), "reason=%s", reason_names[action->controller.reason]);
    if (delivery.max_length != OUTPUT_WHOLE_FRAME)
        fprintf(syntax_next_item(&options), "max_len=%u", delivery.max_length);
    syntax_print_unless_zero(&options, "id", delivery.controller_id);
    if (action_data_size(action) > 0) {
        fputs("userdata=", syntax_next_item(&options));
        syntax_print_data(out, action);
    }
    if (action->controller.pauses)
        fputs("pause", syntax_next_item(&options));
    syntax_print_unless_zero(&options, "meter_id", action->argument);
    fputc(')', out);
}
