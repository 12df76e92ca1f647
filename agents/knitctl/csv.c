#include "knitctl/csv.h"

#include <string.h>

#include "lib/escape.h"
#include "lib/memory.h"
#include "lib/text.h"

static void write_value(FILE *field, json_t *value)
{
    json_t *item;
    size_t i;

    if (json_is_string(value))
        fputs(json_string_value(value), field);
    else if (json_is_integer(value))
        fprintf(field, "%lld", json_integer_value(value));
    json_array_foreach (value, i, item) {
        fputs(i > 0 ? " " : "", field);
        write_value(field, item);
    }
}

/* Semicolons are quoted too, since they separate fields where the comma is the decimal sign. */
static void print_text(const char *text)
{
    const char *start = text + strspn(text, " ");
    bool needs_quotes = strpbrk(text, ",;\"") || start != text || (*text && text[strlen(text) - 1] == ' ');

    fputs(needs_quotes ? "\"" : "", stdout);
    if (*start && strchr("=+-@'", *start))
        putchar('\'');
    for (const char *c = text; *c; c++) {
        if (*c == '"')
            putchar('"');
        putchar(*c);
    }
    fputs(needs_quotes ? "\"" : "", stdout);
}

static void print_field(json_t *value)
{
    struct text_builder builder;
    char *escaped;
    char *text;

    write_value(text_builder_start(&builder), value);
    text = text_builder_finish(&builder);
    escaped = memory_zeroed(ESCAPE_SIZE(strlen(text) + 1));
    escape_text(escaped, text);
    print_text(escaped);
    free(escaped);
    free(text);
}

void csv_print(const char *const *columns, json_t *rows)
{
    json_t *row;
    size_t i;

    for (const char *const *column = columns; *column; column++)
        printf("%s%s", *column, column[1] ? "," : "\r\n");
    json_array_foreach (rows, i, row) {
        for (const char *const *column = columns; *column; column++) {
            print_field(json_object_get(row, *column));
            fputs(column[1] ? "," : "\r\n", stdout);
        }
    }
}
