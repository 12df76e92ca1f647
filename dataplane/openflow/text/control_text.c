#include "openflow/text/control_text.h"

#include <inttypes.h>
#include <stdlib.h>

#include "tables/tables.h"

/* On the wire a note has no length of its own, and fills its action up to a multiple of eight bytes. */
#define NOTE_HEADER_SIZE 10
#define ACTION_ALIGNMENT 8

/* PORT, PORT,TABLE or ,TABLE */
bool control_text_parse_resubmit(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_RESUBMIT};
    const char *port_text = term.value[strspn(term.value, " \t")] == ',' ? "" : syntax_next_word(&term.value);
    const char *table_text = syntax_next_word(&term.value);
    const char *more = syntax_next_word(&term.value);
    uint64_t table = RESUBMIT_SAME_TABLE;
    uint16_t port = PORT_IN_PORT;

    if (syntax_is(table_text, "ct") || syntax_is(more, "ct"))
        return syntax_refuse_feature(syntax, "ct", SYNTAX_CONNTRACK);
    if (*more || (!*port_text && !*table_text))
        return ERROR_SET(syntax->error, "resubmit takes a port, a table or both; write resubmit(,TABLE) or "
                                        "resubmit(PORT,TABLE)");
    if ((*port_text && !syntax_port(syntax, port_text, &port)) ||
        (*table_text && !syntax_decimal(syntax, "resubmit's table", table_text, N_TABLES - 1, &table)))
        return false;
    action.argument = port;
    action.table = table;
    return syntax_append(syntax, list, &action);
}

void control_text_print_resubmit(FILE *out, const struct action *action)
{
    const bool has_table = action->table != RESUBMIT_SAME_TABLE;

    fputs(has_table ? "resubmit(" : "resubmit:", out);
    if (!has_table || action->argument != PORT_IN_PORT)
        syntax_print_port(out, action->argument);
    if (has_table)
        fprintf(out, ",%u)", action->table);
}

bool control_text_parse_conjunction(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct action action = {.type = ACTION_CONJUNCTION};
    char *slash = strchr(term.value, '/');
    const char *id_text;
    uint64_t id;
    uint64_t clause;
    uint64_t count;

    if (!slash)
        return ERROR_SET(syntax->error, "conjunction names no clause; write conjunction(ID,CLAUSE/CLAUSES)");
    *slash++ = '\0';
    id_text = syntax_next_word(&term.value);
    if (!syntax_number(syntax, "conjunction's ID", id_text, UINT32_MAX, &id) ||
        !syntax_number(syntax, "clause", syntax_next_word(&term.value), MAX_CLAUSES, &clause) ||
        !syntax_number(syntax, "clauses", syntax_next_word(&slash), MAX_CLAUSES, &count) ||
        !syntax_no_more(syntax, term.key, term.value) || !syntax_no_more(syntax, term.key, slash))
        return false;
    if (count < 2)
        return ERROR_SET(syntax->error,
                         "a conjunction has at least 2 clauses; for one, use an ordinary flow");
    if (clause < 1 || clause > count)
        return ERROR_SET(syntax->error, "the conjunction has no clause %" PRIu64 "; give 1 to %" PRIu64,
                         clause, count);
    action.argument = id;
    action.clause.index = clause - 1;
    action.clause.count = count;
    return syntax_append(syntax, list, &action);
}

void control_text_print_conjunction(FILE *out, const struct action *action)
{
    fprintf(out, "conjunction(%u,%u/%u)", action->argument, action->clause.index + 1, action->clause.count);
}

bool control_text_parse_note(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct writer data = {0};
    bool good = syntax_bytes(syntax, term.key, term.value, &data);

    while ((NOTE_HEADER_SIZE + data.size) % ACTION_ALIGNMENT)
        write_u8(&data, 0);
    good = good && syntax_append_data(syntax, list, &(struct action){.type = ACTION_NOTE}, &data);
    free(data.bytes);
    return good;
}

void control_text_print_note(FILE *out, const struct action *action)
{
    fputs("note:", out);
    syntax_print_data(out, action);
}

bool control_text_parse_fin_timeout(const struct syntax *syntax, struct term term, struct action_list *list)
{
    static const char *const names[] = {"idle_timeout", "hard_timeout"};
    struct action action = {.type = ACTION_FIN_TIMEOUT};
    uint16_t *const places[] = {&action.fin_timeouts.idle, &action.fin_timeouts.hard};

    for (struct term option; syntax_next_term(&term.value, &option);) {
        uint8_t index;

        if (!SYNTAX_KEYWORD(syntax, term.key, option.key, names, &index) ||
            !syntax_u16(syntax, option.key, option.value, places[index]))
            return false;
    }
    return syntax_append(syntax, list, &action);
}

void control_text_print_fin_timeout(FILE *out, const struct action *action)
{
    struct syntax_list options = {out};

    fputs("fin_timeout(", out);
    syntax_print_unless_zero(&options, "idle_timeout", action->fin_timeouts.idle);
    syntax_print_unless_zero(&options, "hard_timeout", action->fin_timeouts.hard);
    fputc(')', out);
}

bool control_text_parse_dec_ttl(const struct syntax *syntax, struct term term, struct action_list *list)
{
    struct writer ids = {0};
    bool good = true;

    for (const char *word; good && *(word = syntax_next_word(&term.value));) {
        uint64_t id;

        good = syntax_decimal(syntax, "dec_ttl's controller ID", word, UINT16_MAX, &id);
        write_u16(&ids, id);
    }
    good = good &&
           (ids.size ? syntax_append_data(syntax, list, &(struct action){.type = ACTION_DEC_TTL_IDS}, &ids)
                     : syntax_append(syntax, list, &(struct action){.type = ACTION_DEC_NW_TTL}));
    free(ids.bytes);
    return good;
}

void control_text_print_dec_ttl_ids(FILE *out, const struct action *action)
{
    struct syntax_list ids = {out};

    fputs("dec_ttl(", out);
    for (size_t i = 0; i < action_data_size(action) / sizeof(uint16_t); i++)
        fprintf(syntax_next_item(&ids), "%u", action_data_number(action, i));
    fputc(')', out);
}

bool control_text_parse_unroll(const struct syntax *syntax, struct term term, struct action_list *list)
{
    return ERROR_SET(syntax->error, "%s belongs only in the continuation of a paused packet; remove it",
                     term.key);
}

void control_text_print_unroll(FILE *out, const struct action *action)
{
    fprintf(out, "unroll_xlate(table=%u, cookie=%" PRIu64 ")", action->origin.table, action->origin.cookie);
}
