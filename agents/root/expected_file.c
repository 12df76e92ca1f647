#include "root/expected_file.h"

#include <string.h>
#include <sys/stat.h>

#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/text.h"

#define MAX_FILE_SIZE (32 << 20)
#define MAX_NAME_LENGTH 255
#define SEPARATORS ",;\t"
#define HEX_DIGITS "0123456789abcdefABCDEF"
#define NO_COLUMN UINT32_MAX

struct parser {
    const char *at;
    unsigned line;
    char separators[sizeof SEPARATORS]; /* any of them, until a heading shows which it is */
    unsigned n_columns;                 /* 0 without a heading */
    unsigned id_column;
    unsigned name_column;
    struct expected *expected;
};

/* In a table a name may have a # anywhere, since spreadsheets would not keep quotes around it. */
static bool is_at_comment(const struct parser *parser, const char *row)
{
    return *parser->at == '#' && (parser->at == row || (!parser->n_columns && strchr(" \t", parser->at[-1])));
}

static bool is_at_end_of_field(const struct parser *parser, const char *row)
{
    return *parser->at == '\n' || strchr(parser->separators, *parser->at) || is_at_comment(parser, row);
}

/* The bytes of a space, or of the no-break space that comes with text from web pages. */
static size_t measure_space(const char *text)
{
    return *text == ' ' ? 1 : text_after(text, "\xc2\xa0") ? 2 : 0;
}

static void skip_spaces(struct parser *parser)
{
    while (measure_space(parser->at))
        parser->at += measure_space(parser->at);
}

/* RFC 4180, section 2. */
static bool read_quoted(struct parser *parser, const char *row, FILE *field, struct error *error)
{
    for (parser->at++; *parser->at != '"' || *++parser->at == '"'; parser->at++) {
        if (!*parser->at)
            return ERROR_SET(error, "a quote is never closed; close it");
        parser->line += *parser->at == '\n';
        fputc(*parser->at, field);
    }
    skip_spaces(parser);
    return is_at_end_of_field(parser, row) ||
           ERROR_SET(error, "text follows a closing quote; move it inside");
}

static void read_bare(struct parser *parser, const char *row, FILE *field)
{
    const char *start = parser->at;
    const char *end = start;

    for (; !is_at_end_of_field(parser, row); skip_spaces(parser))
        end = ++parser->at;
    fwrite(start, 1, (size_t)(end - start), field);
}

/* Empty fields at the end are left out. */
static bool read_row(struct parser *parser, struct text_list *fields, struct error *error)
{
    const char *row = parser->at;
    bool good = true;
    unsigned n_empty = 0;

    for (;; parser->at++) {
        struct text_builder builder;
        FILE *stream = text_builder_start(&builder);
        char *field;

        skip_spaces(parser);
        if (*parser->at == '"')
            good = read_quoted(parser, row, stream, error);
        else
            read_bare(parser, row, stream);
        field = text_builder_finish(&builder);
        for (; *field && n_empty > 0; n_empty--)
            text_list_add(fields, "");
        if (*field)
            text_list_add(fields, field);
        n_empty += !*field;
        free(field);
        if (!good || !*parser->at || !strchr(parser->separators, *parser->at))
            break;
    }
    parser->at = strchrnul(parser->at, '\n');
    parser->at += *parser->at == '\n';
    parser->line++;
    return good;
}

static unsigned find_column(const struct text_list *fields, const char *heading)
{
    for (unsigned i = 0; i < fields->count; i++) {
        if (strcasecmp(fields->items[i], heading) == 0)
            return i;
    }
    return NO_COLUMN;
}

struct id_text {
    char text[REGISTRY_MAX_ID_LENGTH + 1];
};

/* Six or eight bytes in hexadecimal, between colons or hyphens. Returns what follows them, or NULL. */
static const char *read_id(const char *text, struct id_text *id)
{
    char *out = id->text;

    for (unsigned n_bytes = 1; n_bytes <= 8; n_bytes++) {
        size_t n_digits = strspn(text, HEX_DIGITS);

        if (n_digits < 1 || n_digits > 2)
            return NULL;
        out +=
            snprintf(out, sizeof ":ff", "%s%02x", n_bytes > 1 ? ":" : "", (uint8_t)strtoul(text, NULL, 16));
        text += n_digits;
        if (*text != ':' && *text != '-')
            return (n_bytes == 6 || n_bytes == 8) && (!*text || *text == ' ') ? text + strspn(text, " ")
                                                                              : NULL;
        text++;
    }
    return NULL;
}

static bool read_number(const char *text, struct id_text *id)
{
    size_t n_digits = strspn(text, "0123456789");
    unsigned long long number = strtoull(text, NULL, 10);

    if (n_digits == 0 || n_digits >= 16 || text[n_digits] || number > MAC_MASK)
        return false;
    snprintf(id->text, sizeof id->text, "%s", mac_to_text(number).text);
    return true;
}

static bool resembles_id(const char *text)
{
    unsigned n_colons = 0;

    for (; *text && *text != ' '; text++)
        n_colons += *text == ':';
    return n_colons >= 3;
}

static bool check_name(const char *name, struct error *error)
{
    json_t *valid = json_string(name);
    bool is_utf8 = valid;

    json_decref(valid);
    if (!is_utf8)
        return ERROR_SET(error, "the name is not UTF-8; save the file as UTF-8");
    if (strchr(name, '\n'))
        return ERROR_SET(error, "the name has a line break; write it on one line");
    if (strlen(name) > MAX_NAME_LENGTH)
        return ERROR_SET(error, "the name is too long; give at most %d bytes", MAX_NAME_LENGTH);
    return true;
}

/* Either may be empty. */
static bool add_device(struct parser *parser, const char *id_word, const char *name, struct error *error)
{
    struct id_text id;
    const char *rest = read_id(id_word, &id);

    if (rest && *rest && !*name)
        name = rest;
    else if (*id_word && (rest ? *rest != 0 : !read_number(id_word, &id)))
        return ERROR_SET(error,
                         "'%.80s' is not an ID; write one such as 02:00:00:00:00:01, or put quotes around a "
                         "name that has a comma or a semicolon",
                         id_word);
    if (!*id_word && !*name)
        return ERROR_SET(error, "there is neither an ID nor a name; give one, or delete the line");
    if (parser->expected->count == EXPECTED_MAX_DEVICES)
        return ERROR_SET(error, "there are too many devices; list at most %d", EXPECTED_MAX_DEVICES);
    if (!check_name(name, error))
        return false;
    expected_add(parser->expected, *id_word ? id.text : NULL, *name ? name : NULL);
    return true;
}

static const char *field_at(const struct text_list *fields, unsigned column)
{
    return column < fields->count ? fields->items[column] : "";
}

static bool take_table_row(struct parser *parser, const struct text_list *fields, struct error *error)
{
    const char *name = field_at(fields, parser->name_column);

    if (fields->count > parser->n_columns)
        return ERROR_SET(error,
                         "it has more fields than the heading; put quotes around a name that has a comma");
    /* knitctl puts an apostrophe before what a spreadsheet would take for a formula. */
    name += name[0] == '\'' && name[1] && strchr("=+-@'", name[1]);
    return add_device(parser, field_at(fields, parser->id_column), name, error);
}

static bool take_heading(struct parser *parser, const char *row, const struct text_list *fields,
                         struct error *error)
{
    char separator = row[strcspn(row, SEPARATORS "\n")];

    if (parser->expected->count > 0)
        return ERROR_SET(error, "a heading must come first; delete the lines above it, or start them with #");
    parser->n_columns = fields->count;
    parser->id_column = find_column(fields, "id");
    parser->name_column = find_column(fields, "name");
    snprintf(parser->separators, sizeof parser->separators, "%c",
             separator && separator != '\n' ? separator : ',');
    return true;
}

static bool take_row(struct parser *parser, const char *row, const struct text_list *fields,
                     struct error *error)
{
    const char *first = fields->items[0];
    struct id_text id;
    bool starts_with_id = read_id(first, &id) || resembles_id(first);

    if (parser->n_columns)
        return take_table_row(parser, fields, error);
    if (!starts_with_id &&
        (find_column(fields, "id") != NO_COLUMN || find_column(fields, "name") != NO_COLUMN))
        return take_heading(parser, row, fields, error);
    if (fields->count > 2)
        return ERROR_SET(
            error, "it has %u fields; write ID,name, or start the file with a heading that has id or name",
            fields->count);
    if (fields->count == 2 || starts_with_id)
        return add_device(parser, first, field_at(fields, 1), error);
    return add_device(parser, "", first, error);
}

bool expected_file_parse(const char *text, struct expected *expected, struct error *error)
{
    struct parser parser = {text, 1, SEPARATORS, .expected = expected};

    while (*parser.at) {
        struct text_list fields = {0};
        const char *row = parser.at;
        unsigned line = parser.line;
        bool is_hint = line == 1 && text_after(row, "sep="); /* for Excel */
        bool good = read_row(&parser, &fields, error) &&
                    (fields.count == 0 || is_hint || take_row(&parser, row, &fields, error));

        text_list_clear(&fields);
        if (!good)
            return ERROR_WRAP(error, "line %u", line);
    }
    return true;
}

bool expected_file_read(const char *path, struct expected *expected, struct error *error)
{
    struct stat status;
    char *text;
    bool good;

    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        return ERROR_SET(error, "%s is not a plain file, which a reload could read again; give one", path);
    text = text_read_file(path, MAX_FILE_SIZE, error);
    good = text && (expected_file_parse(text, expected, error) || ERROR_WRAP(error, "%s", path));
    free(text);
    return good;
}
