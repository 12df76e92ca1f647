#include "openflow/text_file.h"

#include <string.h>

#include "tables/transaction.h"

#define BLANKS " \t"
#define NO_BREAK_SPACE "\xc2\xa0"      /* as text that is copied from a web page has */
#define BYTE_ORDER_MARK "\xef\xbb\xbf" /* as the middle of joined files has */

static void blank_out(char *text, const char *unwanted)
{
    for (char *at = text; (at = strstr(at, unwanted));)
        memset(at, ' ', strlen(unwanted));
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncasecmp(text + strspn(text, BLANKS), prefix, strlen(prefix)) == 0;
}

static void blank_out_comments(char *text)
{
    for (char *at = text; (at = strchr(at, '#'));)
        memset(at, ' ', strcspn(at, "\n"));
}

/* ovs-ofctl dump-meters gives each band a line of its own, which this joins to the meter's. */
static char *take_line(char **text, size_t *n_lines)
{
    char *line = *text + strspn(*text, BLANKS);
    char *end = strchrnul(line, '\n');

    for ((*n_lines)++; *end && starts_with(line, "meter=") && starts_with(end + 1, "type="); (*n_lines)++) {
        *end = ' ';
        end = strchrnul(end, '\n');
    }
    *text = *end ? end + 1 : end;
    *end = '\0';
    return line;
}

bool text_file_apply(const struct syntax *syntax, struct tables *tables, char *text, text_file_line_fn *apply,
                     size_t *n_applied)
{
    size_t n_lines = 0;

    blank_out(text, NO_BREAK_SPACE);
    blank_out(text, BYTE_ORDER_MARK);
    blank_out_comments(text);
    *n_applied = 0;
    transaction_begin(tables);
    while (*text) {
        size_t number = n_lines + 1;
        char *line = take_line(&text, &n_lines);

        if (!*line || starts_with(line, "OFPST_") || starts_with(line, "NXST_"))
            continue;
        syntax->actions->used = 0;
        if (!apply(syntax, tables, line)) {
            transaction_abort(tables);
            return ERROR_WRAP(syntax->error, "line %zu", number);
        }
        (*n_applied)++;
    }
    transaction_commit(tables);
    return true;
}
