#include "knitctl/print.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"

static void write_value(FILE *out, json_t *value)
{
    json_t *item;
    size_t i;

    if (json_is_string(value)) {
        for (const unsigned char *c = (const unsigned char *)json_string_value(value); *c; c++)
            fputc(*c < ' ' || *c == 0x7f ? '?' : *c, out);
    } else if (json_is_boolean(value)) {
        fputs(json_is_true(value) ? "yes" : "no", out);
    } else if (json_is_array(value)) {
        json_array_foreach (value, i, item) {
            fputs(i > 0 ? ", " : "", out);
            write_value(out, item);
        }
    } else if (json_is_null(value)) {
        fputs("none", out);
    } else if (value) {
        json_dumpf(value, out, JSON_ENCODE_ANY | PRINT_JSON_FLAGS);
    }
}

void print_value(json_t *value)
{
    write_value(stdout, value);
}

static char *format_value(json_t *value)
{
    struct text_builder text;

    write_value(text_builder_start(&text), value);
    return text_builder_finish(&text);
}

/* With a NULL row it prints the headings. */
static void print_row(json_t *widths, json_t *row)
{
    size_t columns_left = json_object_size(widths);
    const char *name;
    json_t *width;

    json_object_foreach (widths, name, width) {
        char *text = row ? format_value(json_object_get(row, name)) : memory_format("%s", name);

        printf("  %-*s", --columns_left > 0 ? (int)json_integer_value(width) : 0, text);
        free(text);
    }
    putchar('\n');
}

static void widen(json_t *widths, const char *name, json_t *value)
{
    char *text = format_value(value);
    json_int_t needed = (json_int_t)MAX(strlen(name), strlen(text));

    if (needed > json_integer_value(json_object_get(widths, name)))
        json_object_set_new(widths, name, json_integer(needed));
    free(text);
}

static void print_table(json_t *rows)
{
    json_t *widths = json_object();
    const char *name;
    json_t *value;
    json_t *row;
    size_t i;

    json_array_foreach (rows, i, row) {
        json_object_foreach (row, name, value)
            widen(widths, name, value);
    }
    print_row(widths, NULL);
    json_array_foreach (rows, i, row)
        print_row(widths, row);
    json_decref(widths);
}

static void print_members(json_t *object, int indent)
{
    const char *name;
    json_t *value;

    json_object_foreach (object, name, value) {
        printf("%*s%s:", indent, "", name);
        if (json_is_object(value)) {
            putchar('\n');
            print_members(value, indent + 2);
        } else if (json_is_array(value) && json_array_size(value) == 0) {
            puts(" none");
        } else if (json_is_object(json_array_get(value, 0))) {
            putchar('\n');
            print_table(value);
        } else {
            putchar(' ');
            write_value(stdout, value);
            putchar('\n');
        }
    }
}

void print_result(json_t *result)
{
    print_members(result, 0);
}
