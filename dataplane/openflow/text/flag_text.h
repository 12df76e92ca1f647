/* The two fields whose bits have names: tcp_flags and ip_frag. */
#pragma once

#include "openflow/text/syntax.h"

struct masked_flags {
    uint16_t value;
    uint16_t mask;
};

/* syn|ack, which means those and no others, or +syn-ack, which leaves the others free. */
bool flag_text_parse_tcp(const struct syntax *syntax, const char *text, struct masked_flags *flags);
void flag_text_print_tcp(FILE *out, struct masked_flags flags);

bool flag_text_parse_fragment(const struct syntax *syntax, const char *text, struct masked_flags *flags);

/* NULL if no keyword says just that. */
const char *flag_text_fragment_name(struct masked_flags flags);
