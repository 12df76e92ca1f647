#include "openflow/text/choice_text.h"

#include <stdlib.h>

#include "openflow/text/subfield_text.h"

static const char *const hash_names[HASH_FIELD_SETS] = {
    "eth_src", "symmetric_l4", "symmetric_l3l4", "symmetric_l3l4+udp", "nw_src", "nw_dst", "symmetric_l3"};
static const char *const multipath_names[MULTIPATH_ALGORITHMS] = {"modulo_n", "hash_threshold", "hrw",
                                                                  "iter_hash"};
static const char *const bundle_names[BUNDLE_ALGORITHMS] = {"active_backup", "hrw"};

/* FIELDS,BASIS */
static bool parse_hash(const struct syntax *syntax, char **text, struct action *action)
{
    uint64_t basis;

    if (!SYNTAX_KEYWORD(syntax, "fields", syntax_next_word(text), hash_names, &action->choice.fields) ||
        !syntax_decimal(syntax, "basis", syntax_next_word(text), UINT16_MAX, &basis))
        return false;
    action->choice.basis = basis;
    return true;
}

static bool parse_destination(const struct syntax *syntax, const char *text, uint16_t largest,
                              struct action *action)
{
    return subfield_text_parse_destination(syntax, text, &action->choice.destination) &&
           (largest <= subfield_ones(action->choice.destination.n_bits) ||
            ERROR_SET(syntax->error, "%s cannot hold numbers up to %u; name more bits", text, largest));
}

static bool parse_multipath(const struct syntax *syntax, char *text, struct action *action)
{
    uint64_t n_links;
    uint64_t argument;

    if (!parse_hash(syntax, &text, action) ||
        !SYNTAX_KEYWORD(syntax, "algorithm", syntax_next_word(&text), multipath_names,
                        &action->choice.algorithm) ||
        !syntax_decimal(syntax, "n_links", syntax_next_word(&text), UINT16_MAX + 1, &n_links) ||
        !syntax_decimal(syntax, "arg", syntax_next_word(&text), UINT32_MAX, &argument))
        return false;
    if (n_links == 0)
        return ERROR_SET(syntax->error, "n_links is 0; give at least 1");
    action->argument = argument;
    action->choice.max_link = n_links - 1;
    return parse_destination(syntax, syntax_next_word(&text), action->choice.max_link, action) &&
           syntax_no_more(syntax, "multipath", text);
}

bool choice_text_parse_multipath(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_MULTIPATH};

    if (!parse_multipath(syntax, term.value, &action))
        return ERROR_WRAP(syntax->error, "multipath(FIELDS,BASIS,ALGORITHM,N_LINKS,ARG,FIELD)");
    return syntax_append(syntax, list, &action);
}

void choice_text_print_multipath(FILE *out, const struct action *action)
{
    fprintf(out, "multipath(%s,%u,%s,%u,%u,", hash_names[action->choice.fields], action->choice.basis,
            multipath_names[action->choice.algorithm], action->choice.max_link + 1U, action->argument);
    subfield_text_print(out, action->choice.destination);
    fputc(')', out);
}

/* members:PORT,PORT... Older versions of Open vSwitch say slaves. */
static bool parse_members(const struct syntax *syntax, char *text, struct writer *members)
{
    const char *label = strsep(&text, ":");

    label += strspn(label, ", \t");
    if (!text || (!syntax_is(label, "members") && !syntax_is(label, "slaves")))
        return ERROR_SET(syntax->error, "'%.80s' is out of place; write members: and then the ports", label);
    for (const char *word; *(word = syntax_next_word(&text));) {
        uint16_t port;

        if (!syntax_port(syntax, word, &port))
            return false;
        write_u16(members, port);
    }
    return true;
}

static bool parse_bundle(const struct syntax *syntax, char *text, bool loads, struct action *action,
                         struct writer *members)
{
    static const char *const member_types[] = {"ofport"};
    uint8_t member_type;

    return parse_hash(syntax, &text, action) &&
           SYNTAX_KEYWORD(syntax, "algorithm", syntax_next_word(&text), bundle_names,
                          &action->choice.algorithm) &&
           SYNTAX_KEYWORD(syntax, "type of members", syntax_next_word(&text), member_types, &member_type) &&
           (!loads || parse_destination(syntax, syntax_next_word(&text), PORT_ANY, action)) &&
           parse_members(syntax, text, members);
}

bool choice_text_parse_bundle(const struct syntax *syntax, struct term term, struct action_list *list)
{
    const bool loads = syntax_is(term.key, "bundle_load");
    struct action action = {.type = ACTION_BUNDLE};
    struct writer members = {0};
    const bool good = parse_bundle(syntax, term.value, loads, &action, &members)
                          ? syntax_append_data(syntax, list, &action, &members)
                          : ERROR_WRAP(syntax->error, "%s(FIELDS,BASIS,ALGORITHM,ofport,%smembers:PORTS)",
                                       term.key, loads ? "FIELD," : "");

    free(members.bytes);
    return good;
}

void choice_text_print_bundle(FILE *out, const struct action *action)
{
    const bool loads = action->choice.destination.n_bits > 0;
    struct syntax_list members = {out};

    fprintf(out, "%s(%s,%u,%s,ofport,", loads ? "bundle_load" : "bundle", hash_names[action->choice.fields],
            action->choice.basis, bundle_names[action->choice.algorithm]);
    if (loads) {
        subfield_text_print(out, action->choice.destination);
        fputc(',', out);
    }
    fputs("members:", out);
    for (size_t i = 0; i < action_data_size(action) / sizeof(uint16_t); i++)
        syntax_print_port(syntax_next_item(&members), action_data_number(action, i));
    fputc(')', out);
}
