#include "openflow/text/flag_text.h"

#define FRAGMENT_BITS (KEY_FRAGMENT_ANY | KEY_FRAGMENT_LATER)

static const char *const tcp_names[] = {"fin", "syn", "rst", "psh",   "ack",   "urg",
                                        "ece", "cwr", "ns",  "[200]", "[400]", "[800]"};

#define TCP_BITS ((1U << ARRAY_SIZE(tcp_names)) - 1)

static const char *const fragment_names[] = {"no", "yes", "first", "later", "not_later"};
static const struct masked_flags fragment_kinds[ARRAY_SIZE(fragment_names)] = {
    {0, FRAGMENT_BITS},
    {KEY_FRAGMENT_ANY, KEY_FRAGMENT_ANY},
    {KEY_FRAGMENT_ANY, FRAGMENT_BITS},
    {FRAGMENT_BITS, FRAGMENT_BITS},
    {0, KEY_FRAGMENT_LATER},
};

/* 0 for an unknown name. */
static unsigned tcp_flag(const char *name, size_t length)
{
    for (size_t i = 0; i < ARRAY_SIZE(tcp_names); i++) {
        if (strlen(tcp_names[i]) == length && strncasecmp(name, tcp_names[i], length) == 0)
            return 1U << i;
    }
    return 0;
}

bool flag_text_parse_tcp(const struct syntax *syntax, const char *text, struct masked_flags *flags)
{
    const bool has_signs = *text == '+' || *text == '-';
    const char *at = text;

    *flags = (struct masked_flags){0};
    do {
        const bool is_set = *at != '-';
        const char *name = at + (has_signs || at > text);
        const size_t length = strcspn(name, has_signs ? "+-" : "|");
        const unsigned flag = tcp_flag(name, length);

        if (!flag)
            return ERROR_SET(syntax->error,
                             "tcp_flags: '%.80s' is not valid; write a number, or flags such as +syn-ack or "
                             "syn|ack",
                             text);
        if (flags->mask & flag)
            return ERROR_SET(syntax->error, "tcp_flags: %.*s is given twice; give it once", (int)length,
                             name);
        flags->mask |= flag;
        flags->value |= is_set ? flag : 0;
        at = name + length;
    } while (*at);
    flags->mask |= has_signs ? 0 : TCP_BITS;
    return true;
}

void flag_text_print_tcp(FILE *out, struct masked_flags flags)
{
    const char *separator = "";

    for (size_t i = 0; i < ARRAY_SIZE(tcp_names); i++) {
        if (flags.mask != TCP_BITS && flags.mask >> i & 1) {
            fprintf(out, "%c%s", flags.value >> i & 1 ? '+' : '-', tcp_names[i]);
        } else if (flags.value >> i & 1) {
            fprintf(out, "%s%s", separator, tcp_names[i]);
            separator = "|";
        }
    }
}

bool flag_text_parse_fragment(const struct syntax *syntax, const char *text, struct masked_flags *flags)
{
    uint8_t kind;

    if (!SYNTAX_KEYWORD(syntax, "ip_frag", text, fragment_names, &kind))
        return false;
    *flags = fragment_kinds[kind];
    return true;
}

const char *flag_text_fragment_name(struct masked_flags flags)
{
    for (size_t i = 0; i < ARRAY_SIZE(fragment_kinds); i++) {
        if (flags.value == fragment_kinds[i].value && flags.mask == fragment_kinds[i].mask)
            return fragment_names[i];
    }
    return NULL;
}
