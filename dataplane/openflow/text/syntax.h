/* The words of ovs-ofctl's syntax. Case does not matter, and parsers cut up the text that they are given. */
#pragma once

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include <knit/bytes.h>
#include <knit/ethernet.h>

#include "lib/channel/wire.h"
#include "lib/error.h"
#include "openflow/codec/action_store.h"

#define SYNTAX_DEFAULT_PRIORITY 0x8000

/* The ports that a text may call by name. All zeros stands for none. */
struct port_names {
    /* Returns the name of the port at an index and sets its number, or returns NULL past the last port. */
    const char *(*at)(const void *ports, unsigned index, uint16_t *number);
    const void *ports;
};

struct syntax {
    struct port_names ports;
    struct action_store *actions;
    struct error *error;
    enum openflow_error *of_error; /* gets the latest that syntax_accepts() has seen; may be NULL */
};

/* KEY, KEY=VALUE, KEY:VALUE or KEY(VALUE). Commas and spaces part them, outside parentheses and quotes. */
struct term {
    char *key;
    char *value; /* empty if there is none */
};

/* False at the end of the text. */
bool syntax_next_term(char **text, struct term *term);

/* The same for an argument that is known by its position, and is not cut at a sign. Empty at the end. */
char *syntax_next_word(char **text);

static inline bool syntax_is(const char *word, const char *expected)
{
    return strcasecmp(word, expected) == 0;
}

/* The count if the word is not among the names. */
size_t syntax_index_of(const char *word, const char *const *names, size_t count);

#define SYNTAX_INDEX_OF(word, names) syntax_index_of(word, names, ARRAY_SIZE(names))

/* Errors for what is given and has no use: a term's value, and the `rest` of the arguments of `what`. */
bool syntax_no_value(const struct syntax *syntax, struct term term);
bool syntax_no_more(const struct syntax *syntax, const char *what, char *rest);

/* Whether every parenthesis and quote is closed. Check a line before taking terms from it. */
bool syntax_check_nesting(const struct syntax *syntax, const char *text);

/* Ends the text before the first term with this key, and returns what follows the key and its sign. NULL if
 * there is no such term. */
char *syntax_split_at(char *text, const char *key);

static inline bool syntax_starts_as_number(const char *text)
{
    return isdigit((unsigned char)*text);
}

/* Decimal, 0x hexadecimal or 0 octal, and -1 for all of 64 bits. `what` names it in an error. */
bool syntax_number(const struct syntax *syntax, const char *what, const char *text, uint64_t max,
                   uint64_t *number);
bool syntax_u16(const struct syntax *syntax, const char *what, const char *text, uint16_t *number);

/* The same without octal, for where ovs-ofctl reads 010 as ten: tables, prefix lengths and groups that are
 * selected. Ports are read so too. */
bool syntax_decimal(const struct syntax *syntax, const char *what, const char *text, uint64_t max,
                    uint64_t *number);

/* As syntax_number(), for up to 128 bits. A number beyond 64 bits must be hexadecimal. */
bool syntax_wide_number(const struct syntax *syntax, const char *what, const char *text, unsigned n_bits,
                        uint128_t *number);
void syntax_print_hex(FILE *out, uint128_t number);

/* Finds the text among the names. The error lists them. */
bool syntax_keyword(const struct syntax *syntax, const char *what, const char *text, const char *const *names,
                    size_t count, uint8_t *index);

#define SYNTAX_KEYWORD(syntax, what, text, names, index) \
    syntax_keyword(syntax, what, text, names, ARRAY_SIZE(names), index)

/* VALUE or VALUE/MASK. Without a mask, `mask` is left as it is. */
bool syntax_masked_number(const struct syntax *syntax, const char *what, char *text, uint64_t *value,
                          uint64_t *mask);

/* A number, a reserved port or a port's name. False, with no error, from the first form. */
bool syntax_find_port(struct port_names ports, const char *text, uint16_t *port);
bool syntax_port(const struct syntax *syntax, const char *text, uint16_t *port);
void syntax_print_port(FILE *out, uint16_t port);

/* Pairs of hexadecimal digits, which periods may part. They replace what the writer holds. */
bool syntax_bytes(const struct syntax *syntax, const char *what, const char *text, struct writer *bytes);
void syntax_print_data(FILE *out, const struct action *action);

/* Items that are printed with commas between them. */
struct syntax_list {
    FILE *out;
    bool has_items;
};

/* Returns the stream, after a comma if one is due. */
FILE *syntax_next_item(struct syntax_list *list);
void syntax_print_unless_zero(struct syntax_list *list, const char *key, uint32_t number);

/* What Open vSwitch has, and this switch lacks. */
#define SYNTAX_CONNTRACK "connection tracking and NAT"
#define SYNTAX_TUNNELS "tunnel ports"
#define SYNTAX_NSH "NSH"
#define SYNTAX_BARE_PACKETS "packets other than Ethernet frames"

/* Sets the error for a word that belongs to such a feature, and returns false. */
bool syntax_refuse_feature(const struct syntax *syntax, const char *word, const char *feature);

/* An OpenFlow error as an error for people. True for ACCEPTED. */
bool syntax_accepts(const struct syntax *syntax, enum openflow_error of_error);

/* Both append to the store's latest list. */
static inline bool syntax_append(const struct syntax *syntax, struct action_list *list,
                                 const struct action *action)
{
    return syntax_accepts(syntax, action_store_append(syntax->actions, list, action));
}

static inline bool syntax_append_data(const struct syntax *syntax, struct action_list *list,
                                      const struct action *action, const struct writer *data)
{
    return syntax_accepts(
        syntax, action_store_append_with_data(syntax->actions, list, action, data->bytes, data->size));
}
