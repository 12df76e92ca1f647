#include "openflow/text/text_file.h"

#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/task.h"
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

static void blank_out_all_but_items(void *text)
{
    blank_out(text, NO_BREAK_SPACE);
    blank_out(text, BYTE_ORDER_MARK);
    blank_out_comments(text);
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

struct loader {
    struct syntax syntax;
    enum openflow_error of_error;
    struct tables *tables;
    text_file_line_fn *apply;
    size_t n_applied;
    /* Groups that name one which is not there yet. Dumps list groups in no particular order. */
    struct waiting_line {
        const char *text;
        size_t number;
    } * waiting;
    size_t n_waiting;
    size_t waiting_room;
};

static bool apply_line(struct loader *loader, char *line, size_t number)
{
    task_yield();
    loader->syntax.actions->used = 0;
    loader->of_error = ACCEPTED;
    if (!loader->apply(&loader->syntax, loader->tables, line))
        return ERROR_WRAP(loader->syntax.error, "line %zu", number);
    loader->n_applied++;
    return true;
}

/* Leaves the line as it is. */
static bool apply_or_postpone(struct loader *loader, struct waiting_line line)
{
    char *copy = memory_format("%s", line.text);
    bool good = apply_line(loader, copy, line.number);

    free(copy);
    if (good || (loader->of_error != REFUSED_ACTION_BAD_GROUP && loader->of_error != REFUSED_GROUP_BAD_WATCH))
        return good;
    if (loader->n_waiting == loader->waiting_room) {
        loader->waiting_room = MAX(64, 2 * loader->waiting_room);
        loader->waiting = memory_resize(loader->waiting, loader->waiting_room * sizeof *loader->waiting);
    }
    loader->waiting[loader->n_waiting++] = line;
    return true;
}

/* Each round adds a level to the chains of groups, whose depth has a limit. */
static bool apply_waiting_lines(struct loader *loader)
{
    while (loader->n_waiting > 0) {
        size_t count = loader->n_waiting;

        loader->n_waiting = 0;
        for (size_t i = 0; i < count; i++) {
            if (!apply_or_postpone(loader, loader->waiting[i]))
                return false;
        }
        if (loader->n_waiting == count)
            return false; /* the error is the last one's */
    }
    return true;
}

static bool apply_lines(struct loader *loader, char *text)
{
    size_t n_lines = 0;

    while (*text) {
        size_t number = n_lines + 1;
        char *line = take_line(&text, &n_lines);
        bool may_wait = starts_with(line, "group_id") && loader->n_waiting < MAX_GROUPS;

        if (!*line || starts_with(line, "OFPST_") || starts_with(line, "NXST_"))
            continue;
        if (may_wait ? !apply_or_postpone(loader, (struct waiting_line){line, number})
                     : !apply_line(loader, line, number))
            return false;
    }
    return apply_waiting_lines(loader);
}

bool text_file_apply(const struct syntax *syntax, struct tables *tables, char *text, text_file_line_fn *apply,
                     size_t *n_applied)
{
    struct loader loader = {.syntax = *syntax, .tables = tables, .apply = apply};
    bool good;

    loader.syntax.of_error = &loader.of_error;
    task_run_apart(blank_out_all_but_items, text);
    transaction_begin(tables);
    good = apply_lines(&loader, text);
    if (good)
        transaction_commit(tables);
    else
        transaction_abort(tables);
    free(loader.waiting);
    *n_applied = loader.n_applied;
    return good;
}
