#include "openflow/text/syntax.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "lib/text.h"

#define SEPARATORS ", \t"
#define SIGNS "=:("

static const char *const reserved_ports[] = {"IN_PORT", "TABLE",      "NORMAL", "FLOOD",
                                             "ALL",     "CONTROLLER", "LOCAL",  "ANY"};

/* The length up to the first of `stops` that is outside quotes and parentheses. */
static size_t span_until(const char *text, const char *stops, bool *is_closed)
{
    const char *at = text;
    bool is_quoted = false;
    int depth = 0;

    for (; *at && (is_quoted || depth > 0 || !strchr(stops, *at)); at++) {
        is_quoted ^= *at == '"';
        depth += is_quoted ? 0 : (*at == '(') - (*at == ')');
    }
    if (is_closed)
        *is_closed = !is_quoted && depth == 0 && !*at;
    return at - text;
}

bool syntax_check_nesting(const struct syntax *syntax, const char *text)
{
    bool is_closed;

    span_until(text, ")", &is_closed);
    return is_closed || ERROR_SET(syntax->error, "a parenthesis or quote has no partner; add or remove one");
}

char *syntax_next_word(char **text)
{
    char *start = *text + strspn(*text, SEPARATORS);
    char *end = start + span_until(start, SEPARATORS, NULL);

    *text = *end ? end + 1 : end;
    *end = '\0';
    return start;
}

bool syntax_next_term(char **text, struct term *term)
{
    char *start = syntax_next_word(text);
    char *end = start + strlen(start);
    char *sign;

    if (start == end)
        return false;
    sign = start + span_until(start, SIGNS, NULL);
    *term = (struct term){start, *sign ? sign + 1 : sign};
    if (*sign == '(' && end[-1] == ')')
        end[-1] = '\0';
    *sign = '\0';
    return true;
}

bool syntax_no_value(const struct syntax *syntax, struct term term)
{
    return !*term.value ||
           ERROR_SET(syntax->error, "%s takes no value; remove '%.80s'", term.key, term.value);
}

bool syntax_no_more(const struct syntax *syntax, const char *what, char *rest)
{
    const char *word = syntax_next_word(&rest);

    return !*word || ERROR_SET(syntax->error, "%s has too many arguments; remove '%.80s'", what, word);
}

char *syntax_split_at(char *text, const char *key)
{
    size_t length = strlen(key);

    for (char *at = text; *(at += strspn(at, SEPARATORS)); at += span_until(at, SEPARATORS, NULL)) {
        if (strncasecmp(at, key, length) == 0 && (at[length] == '=' || at[length] == ':')) {
            *at = '\0';
            return at + length + 1;
        }
    }
    return NULL;
}

static bool is_number(const char *text, bool may_be_octal, uint64_t *number)
{
    char *end;

    errno = 0;
    *number = strtoull(text, &end, may_be_octal || strncasecmp(text, "0x", 2) == 0 ? 0 : 10);
    return syntax_starts_as_number(text) && !*end && errno == 0;
}

static bool refuse_number(const struct syntax *syntax, const char *what, const char *text, uint64_t max)
{
    uint64_t number;

    if (is_number(text, false, &number) && number <= max)
        return ERROR_SET(syntax->error,
                         "%s: a leading 0 makes '%.80s' octal, and it is not valid; write %" PRIu64, what,
                         text, number);
    return ERROR_SET(syntax->error, "%s: '%.80s' is not valid; give a number from 0 to %" PRIu64, what, text,
                     max);
}

bool syntax_number(const struct syntax *syntax, const char *what, const char *text, uint64_t max,
                   uint64_t *number)
{
    *number = UINT64_MAX;
    if (max == UINT64_MAX && strcmp(text, "-1") == 0)
        return true;
    return (is_number(text, true, number) && *number <= max) || refuse_number(syntax, what, text, max);
}

bool syntax_u16(const struct syntax *syntax, const char *what, const char *text, uint16_t *number)
{
    uint64_t wide;
    const bool good = syntax_number(syntax, what, text, UINT16_MAX, &wide);

    *number = wide;
    return good;
}

bool syntax_decimal(const struct syntax *syntax, const char *what, const char *text, uint64_t max,
                    uint64_t *number)
{
    return (is_number(text, false, number) && *number <= max) || refuse_number(syntax, what, text, max);
}

static bool is_wide_hex(const char *text, uint128_t *number)
{
    if (strncasecmp(text, "0x", 2) != 0 || !text[2])
        return false;
    *number = 0;
    for (const char *at = text + 2; *at; at++) {
        if (!isxdigit((unsigned char)*at) || *number >> (SUBFIELD_MAX_BITS - 4))
            return false;
        *number = *number << 4 | strtoul((char[]){*at, '\0'}, NULL, 16);
    }
    return true;
}

bool syntax_wide_number(const struct syntax *syntax, const char *what, const char *text, unsigned n_bits,
                        uint128_t *number)
{
    uint64_t narrow;

    if (n_bits <= 64 || is_number(text, true, &narrow)) {
        const bool good = syntax_number(syntax, what, text, subfield_ones(MIN(n_bits, 64)), &narrow);

        *number = narrow;
        return good;
    }
    return (is_wide_hex(text, number) && *number <= subfield_ones(n_bits)) ||
           ERROR_SET(syntax->error, "%s: '%.80s' is not valid; give at most %u bits, in hexadecimal after 0x",
                     what, text, n_bits);
}

void syntax_print_hex(FILE *out, uint128_t number)
{
    if (number >> 64)
        fprintf(out, "0x%" PRIx64 "%016" PRIx64, (uint64_t)(number >> 64), (uint64_t)number);
    else
        fprintf(out, "0x%" PRIx64, (uint64_t)number);
}

size_t syntax_index_of(const char *word, const char *const *names, size_t count)
{
    size_t i = 0;

    while (i < count && !syntax_is(word, names[i]))
        i++;
    return i;
}

bool syntax_keyword(const struct syntax *syntax, const char *what, const char *text, const char *const *names,
                    size_t count, uint8_t *index)
{
    struct text_builder builder;
    char *choices;
    FILE *out;

    *index = syntax_index_of(text, names, count);
    if (*index < count)
        return true;
    out = text_builder_start(&builder);
    for (size_t i = 0; i + 1 < count; i++)
        fprintf(out, i + 2 < count ? "%s, " : "%s or ", names[i]);
    choices = text_builder_finish(&builder);
    error_format(syntax->error, "%s: '%.80s' is not valid; use %s%s", what, text, choices, names[count - 1]);
    free(choices);
    return false;
}

bool syntax_masked_number(const struct syntax *syntax, const char *what, char *text, uint64_t *value,
                          uint64_t *mask)
{
    return syntax_number(syntax, what, strsep(&text, "/"), UINT64_MAX, value) &&
           (!text || syntax_number(syntax, what, text, UINT64_MAX, mask));
}

/* A name in another case counts only if just one port has it. */
static bool find_name(struct port_names ports, const char *text, uint16_t *number)
{
    size_t length = strlen(text);
    bool is_quoted = length >= 2 && text[0] == '"' && text[length - 1] == '"';
    unsigned n_alike = 0;
    const char *name;
    uint16_t candidate;

    text += is_quoted;
    length -= is_quoted ? 2 : 0;
    for (unsigned i = 0; ports.at && (name = ports.at(ports.ports, i, &candidate)); i++) {
        if (strlen(name) != length || strncasecmp(name, text, length) != 0)
            continue;
        *number = candidate;
        if (strncmp(name, text, length) == 0)
            return true;
        n_alike++;
    }
    return n_alike == 1;
}

bool syntax_find_port(struct port_names ports, const char *text, uint16_t *port)
{
    uint64_t number;

    if (is_number(text, false, &number)) {
        *port = (uint16_t)number;
        return number <= UINT32_MAX &&
               (wire_port_to_number(number, port) || (number == *port && number >= PORT_IN_PORT));
    }
    for (size_t i = 0; i < ARRAY_SIZE(reserved_ports); i++) {
        *port = PORT_IN_PORT + i;
        if (syntax_is(text, reserved_ports[i]))
            return true;
    }
    return syntax_is(text, "none") || find_name(ports, text, port);
}

bool syntax_port(const struct syntax *syntax, const char *text, uint16_t *port)
{
    return syntax_find_port(syntax->ports, text, port) ||
           ERROR_SET(syntax->error,
                     "'%.80s' is not a port; give a number up to %d, or a name from knitctl show", text,
                     PORT_MAX);
}

void syntax_print_port(FILE *out, uint16_t port)
{
    if (port >= PORT_IN_PORT)
        fputs(reserved_ports[port - PORT_IN_PORT], out);
    else
        fprintf(out, "%u", port);
}

bool syntax_bytes(const struct syntax *syntax, const char *what, const char *text, struct writer *bytes)
{
    bytes->size = 0;
    for (const char *at = text; *(at += strspn(at, ".")); at += 2) {
        if (!isxdigit((unsigned char)at[0]) || !isxdigit((unsigned char)at[1]))
            return ERROR_SET(syntax->error,
                             "%s: '%.80s' is not valid; write pairs of hexadecimal digits, such as 01.ab",
                             what, text);
        write_u8(bytes, strtoul((char[]){at[0], at[1], '\0'}, NULL, 16));
    }
    return true;
}

void syntax_print_data(FILE *out, const struct action *action)
{
    for (size_t i = 0; i < action_data_size(action); i++)
        fprintf(out, "%s%02x", i ? "." : "", action_data_byte(action, i));
}

FILE *syntax_next_item(struct syntax_list *list)
{
    if (list->has_items)
        fputc(',', list->out);
    list->has_items = true;
    return list->out;
}

void syntax_print_unless_zero(struct syntax_list *list, const char *key, uint32_t number)
{
    if (number)
        fprintf(syntax_next_item(list), "%s=%u", key, number);
}
