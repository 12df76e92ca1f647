#include "openflow/text/flow_text.h"

#include <inttypes.h>

#include "openflow/text/action_text.h"
#include "openflow/text/match_text.h"

static const char *const flag_names[] = {"send_flow_rem", "check_overlap", "reset_counts", "no_packet_counts",
                                         "no_byte_counts"};
static const char *const statistics_names[] = {"duration", "n_packets",         "n_bytes",        "idle_age",
                                               "hard_age", "n_offload_packets", "n_offload_bytes"};
static const char *const command_names[] = {"add", "modify", "modify_strict", "delete", "delete_strict"};

struct parsed_flow {
    struct flow_spec spec;
    struct flow_filter filter;

    bool has_bare_cookie;
    unsigned given; /* a bit for each setting */
};

enum setting {
    TABLE,
    PRIORITY,
    IDLE_TIMEOUT,
    HARD_TIMEOUT,
    IMPORTANCE,
    OUT_GROUP,
    OUT_PORT,
    COOKIE,
    SETTINGS
};

static const char *const setting_names[SETTINGS] = {"table",      "priority",  "idle_timeout", "hard_timeout",
                                                    "importance", "out_group", "out_port",     "cookie"};

/* With a mask it selects flows, and without it is the flow's own. */
static bool parse_cookie(const struct syntax *syntax, char *text, struct parsed_flow *flow)
{
    if (strchr(text, '/'))
        return syntax_masked_number(syntax, "cookie", text, &flow->filter.cookie, &flow->filter.cookie_mask);
    flow->has_bare_cookie = flow->spec.modifies_cookie = true;
    return syntax_number(syntax, "cookie", text, UINT64_MAX, &flow->spec.cookie);
}

static bool parse_setting(const struct syntax *syntax, enum setting setting, char *text,
                          struct parsed_flow *flow)
{
    uint16_t *const places[SETTINGS] = {[PRIORITY] = &flow->spec.priority,
                                        [IDLE_TIMEOUT] = &flow->spec.idle_timeout,
                                        [HARD_TIMEOUT] = &flow->spec.hard_timeout,
                                        [IMPORTANCE] = &flow->spec.importance};
    static const uint64_t largest[SETTINGS] = {[TABLE] = N_TABLES - 1, [OUT_GROUP] = UINT32_MAX};
    uint64_t number;

    if (setting == COOKIE)
        return parse_cookie(syntax, text, flow);
    if (flow->given & 1U << setting)
        return ERROR_SET(syntax->error, "%s is given twice; give it once", setting_names[setting]);
    flow->given |= 1U << setting;
    if (setting == OUT_PORT)
        return syntax_port(syntax, text, &flow->filter.out_port);
    if (places[setting] ? !syntax_number(syntax, setting_names[setting], text, UINT16_MAX, &number)
                        : !syntax_decimal(syntax, setting_names[setting], text, largest[setting], &number))
        return false;
    if (places[setting])
        *places[setting] = number;
    else if (setting == TABLE)
        flow->filter.table = flow->spec.table = number;
    else
        flow->filter.out_group = number;
    return true;
}

static bool parse_head(const struct syntax *syntax, char *text, struct parsed_flow *flow)
{
    struct match_terms terms;

    terms.count = 0;
    *flow = (struct parsed_flow){.spec.priority = SYNTAX_DEFAULT_PRIORITY, .filter = flow_filter_all()};
    for (struct term term; syntax_next_term(&text, &term);) {
        enum setting setting = SYNTAX_INDEX_OF(term.key, setting_names);
        size_t flag = SYNTAX_INDEX_OF(term.key, flag_names);

        if (flag < ARRAY_SIZE(flag_names) && !*term.value)
            flow->spec.flags |= 1U << flag;
        else if (SYNTAX_INDEX_OF(term.key, statistics_names) < ARRAY_SIZE(statistics_names))
            continue;
        else if (setting < SETTINGS ? !parse_setting(syntax, setting, term.value, flow)
                                    : !match_text_gather(syntax, &terms, term))
            return false;
    }
    if (!match_text_parse(syntax, &terms, &flow->spec.match))
        return false;
    flow->filter.match = flow->spec.match;
    flow->filter.priority = flow->spec.priority;
    return true;
}

/* Or it would silently select flows of every priority. */
static bool check_priority(const struct syntax *syntax, const struct parsed_flow *flow, bool is_strict)
{
    return is_strict || !(flow->given & 1U << PRIORITY) ||
           ERROR_SET(syntax->error,
                     "priority selects flows only in a strict command; add --strict, or leave it out");
}

bool flow_text_parse_filter(const struct syntax *syntax, char *text, bool is_strict,
                            struct flow_filter *filter)
{
    struct parsed_flow flow;

    if (!syntax_check_nesting(syntax, text))
        return false;
    if (syntax_split_at(text, "actions"))
        return ERROR_SET(syntax->error,
                         "actions do not select flows; leave them out, or use out_port or out_group");
    if (!parse_head(syntax, text, &flow) || !check_priority(syntax, &flow, is_strict))
        return false;
    *filter = flow.filter;
    filter->strict = is_strict;
    if (flow.has_bare_cookie && !filter->cookie_mask) {
        filter->cookie = flow.spec.cookie;
        filter->cookie_mask = UINT64_MAX;
    }
    return true;
}

static bool add_or_modify(const struct syntax *syntax, struct tables *tables,
                          enum ofp_flow_mod_command command, char *text)
{
    char *actions = syntax_split_at(text, "actions");
    struct parsed_flow flow;

    if (!actions && !(actions = syntax_split_at(text, "action")))
        return ERROR_SET(syntax->error, "the flow has no actions; end it with actions=drop or the like");
    if (!parse_head(syntax, text, &flow) ||
        !action_text_parse_instructions(syntax, actions, &flow.spec.instructions))
        return false;
    action_list_fit_ports(flow.spec.instructions.apply, &flow.spec.match);
    action_list_fit_ports(flow.spec.instructions.write, &flow.spec.match);
    if (flow.given & (1U << OUT_PORT | 1U << OUT_GROUP) || (command == OFPFC_ADD && flow.filter.cookie_mask))
        return ERROR_SET(syntax->error,
                         "out_port, out_group and a cookie's mask do not belong here; leave them out");
    if (command == OFPFC_ADD)
        return syntax_accepts(syntax, flow_add(tables, &flow.spec));
    flow.filter.table = flow.spec.table;
    flow.filter.strict = command == OFPFC_MODIFY_STRICT;
    return check_priority(syntax, &flow, flow.filter.strict) &&
           syntax_accepts(syntax, flow_modify(tables, &flow.filter, &flow.spec));
}

bool flow_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_flow_mod_command command,
                     char *text)
{
    struct flow_filter filter;

    if (command < OFPFC_DELETE)
        return syntax_check_nesting(syntax, text) && add_or_modify(syntax, tables, command, text);
    if (!flow_text_parse_filter(syntax, text, command == OFPFC_DELETE_STRICT, &filter))
        return false;
    flow_delete(tables, &filter, REMOVED_BY_REQUEST);
    return true;
}

bool flow_text_apply_line(const struct syntax *syntax, struct tables *tables, char *line)
{
    size_t length = strcspn(line, ", \t");

    for (size_t command = 0; command < ARRAY_SIZE(command_names); command++) {
        if (length == strlen(command_names[command]) &&
            strncasecmp(line, command_names[command], length) == 0)
            return flow_text_apply(syntax, tables, command, line + length);
    }
    return flow_text_apply(syntax, tables, OFPFC_ADD, line);
}

void flow_text_print(FILE *out, const struct tables *tables, const struct flow *flow, bool with_statistics)
{
    const struct rule *rule = flow_rule(flow);
    struct total total = flow_total(tables, flow);
    struct match match;

    if (with_statistics || rule->cookie)
        fprintf(out, "cookie=0x%" PRIx64 ", ", (uint64_t)rule->cookie);
    if (with_statistics)
        fprintf(out, "duration=%.3fs, ", (double)(clock_now_ns() - flow->created_ns) / NS_PER_SECOND);
    fprintf(out, "table=%u, ", flow->table);
    if (with_statistics)
        fprintf(out, "n_packets=%" PRIu64 ", n_bytes=%" PRIu64 ", ", total.packets, total.bytes);
    if (flow->idle_timeout)
        fprintf(out, "idle_timeout=%u, ", flow->idle_timeout);
    if (flow->hard_timeout)
        fprintf(out, "hard_timeout=%u, ", flow->hard_timeout);
    if (flow->importance)
        fprintf(out, "importance=%u, ", flow->importance);
    for (size_t flag = 0; flag < ARRAY_SIZE(flag_names); flag++) {
        if (flow->flags & 1U << flag)
            fprintf(out, "%s ", flag_names[flag]);
    }
    fprintf(out, "priority=%u", rule_priority(rule));
    rule_get_match(rule, &match);
    match_text_print(out, &match, ",");
    fputs(" actions=", out);
    action_text_print_instructions(out, &flow_program(flow)->instructions);
}
