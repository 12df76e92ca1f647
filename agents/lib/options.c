#include "lib/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/config_file.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/text.h"

struct parser {
    const struct option_table *table;
    void *settings;
    struct options_given *given;
    bool is_daemon;
    struct error *error;
};

static bool apply_log_level(void *settings, const char *value, struct error *error)
{
    return log_has_level(value) ||
           ERROR_SET(error, "'%s' is not a level; use error, warning, info or debug", value);
}

static const struct option_row log_level_row = {"log-level", "LEVEL",
                                                "error, warning, info (default) or debug", apply_log_level};
static const struct option_row config_row = {"config", "FILE", "read options from FILE first", NULL};
static const struct option_row check_row = {"check-config", NULL, "only check the options, and exit", NULL};

static bool is_named(const struct option_row *row, const char *name, size_t length)
{
    return strlen(row->name) == length && strncasecmp(row->name, name, length) == 0;
}

static const struct option_row *find_row(const struct option_table *table, const char *name, size_t length)
{
    for (unsigned i = 0; i < table->n_rows; i++) {
        if (is_named(&table->rows[i], name, length))
            return &table->rows[i];
    }
    return is_named(&log_level_row, name, length) ? &log_level_row : NULL;
}

static const char *nearest_name(const struct option_table *table, const char *name, size_t length)
{
    const char *nearest = log_level_row.name;

    for (unsigned i = 0; i < table->n_rows; i++) {
        if (text_distance(name, length, table->rows[i].name) < text_distance(name, length, nearest))
            nearest = table->rows[i].name;
    }
    return nearest;
}

static void note(const struct parser *parser, const struct option_row *row, const char *value)
{
    text_list_add(&parser->given->names, row->name);
    text_list_add(&parser->given->values, value);
}

static void print_row(const char *name, const char *argument, const char *help)
{
    printf("  --%s %-*s %s\n", name, 26 - (int)strlen(name), argument ? argument : "", help);
}

static void print_help(const struct option_table *table, bool is_daemon)
{
    printf("%s\nOptions:\n", table->usage);
    print_row(config_row.name, config_row.argument, config_row.help);
    if (is_daemon)
        print_row(check_row.name, check_row.argument, check_row.help);
    for (unsigned i = 0; i < table->n_rows; i++)
        print_row(table->rows[i].name, table->rows[i].argument, table->rows[i].help);
    print_row(log_level_row.name, log_level_row.argument, log_level_row.help);
    print_row("help", "", "show this text");
    print_row("version", "", "show the version");
}

static bool apply_key(void *context, const char *section, const char *key, char *value, struct error *error)
{
    struct parser *parser = context;
    const char *program = parser->table->program;
    const struct option_row *row = find_row(parser->table, key, strlen(key));

    if (*section && strcasecmp(section, program) != 0)
        return ERROR_SET(error, "unknown section [%s]; put the keys under [%s]", section, program);
    if (!row)
        return ERROR_SET(error, "unknown key '%.80s'; the nearest is '%s', and %s --help lists all", key,
                         nearest_name(parser->table, key, strlen(key)), program);
    note(parser, row, value);
    return row->apply(parser->settings, value, error) || ERROR_WRAP(error, "%s", key);
}

static bool apply_file(struct parser *parser, const char *path)
{
    note(parser, &config_row, path);
    return config_file_read(path, apply_key, parser, parser->error);
}

/* Reads "--name value" or "--name=value" at argv[*at] and moves past it. */
static const struct option_row *next_option(const struct parser *parser, char **argv, int end, int *at,
                                            const char **value)
{
    const char *word = argv[(*at)++];
    const char *name = text_after(word, "--");
    size_t length = name ? strcspn(name, "=") : 0;
    const struct option_row *row = NULL;

    if (name)
        row = is_named(&config_row, name, length) ? &config_row : find_row(parser->table, name, length);
    if (name && parser->is_daemon && strcmp(name, check_row.name) == 0)
        row = &check_row;
    if (!row && name)
        error_format(parser->error, "unknown option '%s'; the nearest is --%s, and %s --help lists all", word,
                     nearest_name(parser->table, name, length), parser->table->program);
    else if (!row)
        error_format(parser->error, "unknown option '%s'; see %s --help", word, parser->table->program);
    if (!row)
        return NULL;
    if (name[length] == '=') {
        *value = name + length + 1;
    } else if (!row->argument) {
        *value = "yes";
    } else if (*at < end && !text_after(argv[*at], "--")) {
        *value = argv[(*at)++];
    } else {
        error_format(parser->error, "--%s needs a value; write --%s %s", row->name, row->name, row->argument);
        return NULL;
    }
    return row;
}

/* One pass applies the files, and the next everything else. */
static bool apply_words(struct parser *parser, char **argv, int end, bool files)
{
    for (int at = 1; at < end;) {
        const char *value;
        const struct option_row *row = next_option(parser, argv, end, &at, &value);

        if (!row)
            return false;
        if (row == &config_row) {
            if (files && !apply_file(parser, value))
                return false;
        } else if (row == &check_row) {
            parser->given->only_checks = true;
        } else if (!files) {
            note(parser, row, value);
            if (!row->apply(parser->settings, value, parser->error))
                return ERROR_WRAP(parser->error, "--%s", row->name);
        }
    }
    return true;
}

static enum options_outcome parse(struct parser *parser, int argc, char **argv, int *rest)
{
    const struct option_table *table = parser->table;
    int end = 1;

    for (; end < argc && strcmp(argv[end], "--") != 0; end++) {
        if (strcmp(argv[end], "--help") == 0 || strcmp(argv[end], "-h") == 0) {
            print_help(table, parser->is_daemon);
            return OPTIONS_ANSWERED;
        }
        if (strcmp(argv[end], "--version") == 0) {
            printf("%s %s\n", table->program, KNIT_VERSION);
            return OPTIONS_ANSWERED;
        }
    }
    *rest = MIN(end + 1, argc);
    if (!apply_words(parser, argv, end, true) || !apply_words(parser, argv, end, false))
        return OPTIONS_WRONG;
    return OPTIONS_PARSED;
}

enum options_outcome options_parse(const struct option_table *table, void *settings, int argc, char **argv,
                                   int *rest, struct error *error)
{
    struct options_given given = {0};
    enum options_outcome outcome =
        parse(&(struct parser){table, settings, &given, .error = error}, argc, argv, rest);

    options_put_in_force(&given);
    options_given_release(&given);
    return outcome;
}

enum options_outcome options_parse_for_daemon(const struct option_table *table, void *settings,
                                              struct options_given *given, int argc, char **argv, int *rest,
                                              struct error *error)
{
    *given = (struct options_given){.argc = argc, .argv = argv};
    return parse(&(struct parser){table, settings, given, .is_daemon = true, error}, argc, argv, rest);
}

void options_put_in_force(const struct options_given *given)
{
    const char *level = options_given_find(given, log_level_row.name);

    log_set_level(level ? level : "info");
}

enum options_outcome options_conclude(const struct options_given *given, bool are_good)
{
    if (!are_good)
        return OPTIONS_WRONG;
    if (!given->only_checks)
        return OPTIONS_PARSED;
    puts("the options are valid");
    return OPTIONS_ANSWERED;
}

bool options_set_text(char **text, const char *value, struct error *error)
{
    free(*text);
    *text = memory_format("%s", value);
    return *value || ERROR_SET(error, "the value is empty; give one, or leave the option out");
}
