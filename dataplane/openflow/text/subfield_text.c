#include "openflow/text/subfield_text.h"

#include "openflow/codec/field_header.h"
#include "openflow/text/field_name.h"

#define MAX_LENGTH 80 /* more than any name with its range */

/* Takes what follows the opening bracket. */
static bool parse_range(const struct syntax *syntax, const char *name, char *text, struct subfield *subfield)
{
    char *bracket = strchr(text, ']');
    char *dots = strstr(text, "..");
    uint64_t first;
    uint64_t last;

    if (!bracket || bracket[1])
        return ERROR_SET(syntax->error, "the bits of %s are not valid; write them as %s[FIRST..LAST]", name,
                         name);
    if (bracket == text)
        return true;
    *bracket = '\0';
    if (dots)
        *dots = '\0';
    if (!syntax_decimal(syntax, "bit", text, subfield->n_bits - 1, &first) ||
        !syntax_decimal(syntax, "bit", dots ? dots + strlen("..") : text, subfield->n_bits - 1, &last))
        return ERROR_WRAP(syntax->error, "%s", name);
    if (first > last)
        return ERROR_SET(syntax->error, "the bits of %s run backwards; give the lower one first", name);
    subfield->offset = first;
    subfield->n_bits = last - first + 1;
    return true;
}

bool subfield_text_parse(const struct syntax *syntax, const char *text, struct subfield *subfield)
{
    char name[MAX_LENGTH];
    char *range = name;
    enum field_id id;

    *subfield = (struct subfield){0};
    if (snprintf(name, sizeof name, "%s", text) >= MAX_LENGTH)
        return field_name_refuse(syntax, text);
    if (!field_name_parse(syntax, strsep(&range, "["), &id))
        return false;
    *subfield = subfield_whole(id);
    return !range || parse_range(syntax, name, range, subfield);
}

bool subfield_text_parse_destination(const struct syntax *syntax, const char *text, struct subfield *subfield)
{
    return subfield_text_parse(syntax, text, subfield) &&
           (fields[subfield->field].flags & FIELD_WRITABLE ||
            ERROR_SET(syntax->error, "%s cannot be set; name another field", fields[subfield->field].name));
}

bool subfield_text_parse_bit(const struct syntax *syntax, const char *what, const char *text,
                             struct subfield *subfield)
{
    return subfield_text_parse_destination(syntax, text, subfield) &&
           (subfield->n_bits == 1 ||
            ERROR_SET(syntax->error, "%s sets one bit; name one, such as reg0[0]", what));
}

bool subfield_text_names_field(const char *text)
{
    const char *end = text;

    while (isalnum((unsigned char)*end) || *end == '_')
        end++;
    return *end == '[' ? end > text : field_name_meanings(text).count > 0;
}

char *subfield_text_split(const struct syntax *syntax, char *text, const char *usage)
{
    char *arrow = strstr(text, "->");

    if (!arrow) {
        error_format(syntax->error, "%.*s names no field; write %s", (int)strcspn(usage, ":("), usage, usage);
        return NULL;
    }
    *arrow = '\0';
    return arrow + strlen("->");
}

bool subfield_text_check_matchable(const struct syntax *syntax, struct subfield subfield)
{
    return fields[subfield.field].flags & FIELD_MASKABLE || subfield_text_is_whole(subfield) ||
           ERROR_SET(syntax->error, "%s takes no mask; match all of its bits", fields[subfield.field].name);
}

bool subfield_text_check_widths(const struct syntax *syntax, const char *what, struct subfield source,
                                struct subfield destination)
{
    return source.n_bits == destination.n_bits ||
           ERROR_SET(syntax->error,
                     "%s: the source has %u bits and the destination %u; make them equally wide", what,
                     source.n_bits, destination.n_bits);
}

void subfield_text_print(FILE *out, struct subfield subfield)
{
    fprintf(out, "%s[", field_header_for(subfield.field, 0)->name);
    if (!subfield_text_is_whole(subfield)) {
        fprintf(out, "%u", subfield.offset);
        if (subfield.n_bits > 1)
            fprintf(out, "..%u", subfield.offset + subfield.n_bits - 1);
    }
    fputc(']', out);
}
