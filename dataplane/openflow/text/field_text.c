#include "openflow/text/field_text.h"

#include <arpa/inet.h>
#include <inttypes.h>
#include <stdlib.h>

#include "openflow/text/flag_text.h"

uint128_t field_text_to_number(enum field_id id, const uint8_t *plain)
{
    uint8_t placed[FIELD_MAX_SIZE];

    field_place(&fields[id], plain, placed);
    return subfield_number_of(id, placed);
}

static void store_number(const struct field *field, uint128_t number, uint8_t *plain)
{
    if (field->size == sizeof number)
        store_be128(plain, number);
    else
        store_be(plain, field->size, (uint64_t)number);
}

void field_text_from_number(enum field_id id, uint128_t number, uint8_t *plain)
{
    store_number(&fields[id], number, plain);
}

bool field_text_can_say(enum field_id id, uint128_t number)
{
    uint8_t placed[FIELD_MAX_SIZE];

    if (field_text_is_port(id) && (uint16_t)number > PORT_MAX && (uint16_t)number < PORT_IN_PORT)
        return false;
    subfield_place_number(id, number, placed);
    return subfield_number_of(id, placed) == number;
}

static void set_prefix(uint8_t *mask, unsigned size, unsigned length)
{
    for (unsigned i = 0; i < size; i++, length -= MIN(length, CHAR_BIT))
        mask[i] = (uint8_t)(0xff00 >> MIN(length, CHAR_BIT));
}

static void set_full_mask(const struct field *field, uint8_t *mask)
{
    uint8_t placed[FIELD_MAX_SIZE];

    field_full_mask(field, placed);
    field_unplace(field, placed, mask);
}

/* AF_UNSPEC for a field that is no IP address. */
static int address_family(const struct field *field)
{
    if (field->flags & FIELD_IS_IPV4_ADDRESS)
        return AF_INET;
    return field->size == sizeof(struct in6_addr) && !(field->flags & FIELD_SHOWN_IN_HEX) ? AF_INET6
                                                                                          : AF_UNSPEC;
}

/* ether_aton() would ignore what follows the address. */
static bool parse_mac(const char *text, uint8_t *mac)
{
    for (unsigned i = 0; i < ETH_ALEN; i++) {
        size_t n_digits = strspn(text, "0123456789abcdefABCDEF");

        if (n_digits < 1 || n_digits > 2 || text[n_digits] != (i + 1 < ETH_ALEN ? ':' : '\0'))
            return false;
        mac[i] = (uint8_t)strtoul(text, NULL, 16);
        text += n_digits + 1;
    }
    return true;
}

/* inet_pton() would refuse 010.000.000.001, and inet_aton() would read it as octal. */
static bool parse_ipv4(const char *text, uint8_t *address)
{
    for (unsigned i = 0; i < sizeof(struct in_addr); i++) {
        size_t n_digits = strspn(text, "0123456789");
        unsigned long byte = strtoul(text, NULL, 10);

        if (n_digits < 1 || byte > UINT8_MAX ||
            text[n_digits] != (i + 1 < sizeof(struct in_addr) ? '.' : '\0'))
            return false;
        address[i] = (uint8_t)byte;
        text += n_digits + 1;
    }
    return true;
}

static bool parse_port(const struct syntax *syntax, const struct field *field, const char *text,
                       uint8_t *bytes)
{
    uint16_t port = PORT_UNSET;

    if (!(field == &fields[FIELD_ACTSET_OUTPUT] && (syntax_is(text, "unset") || syntax_is(text, "65527"))) &&
        !syntax_port(syntax, text, &port))
        return false;
    store_be16(bytes, port);
    return true;
}

static bool parse_one(const struct syntax *syntax, const char *name, const struct field *field,
                      const char *text, uint8_t *bytes)
{
    int family = address_family(field);
    uint128_t number;

    if (family != AF_UNSPEC)
        return (family == AF_INET ? parse_ipv4(text, bytes) : inet_pton(family, text, bytes) == 1) ||
               ERROR_SET(syntax->error, "%s: '%.80s' is not valid; write an address such as %s", name, text,
                         family == AF_INET ? "192.0.2.0/24" : "2001:db8::/32");
    if (field->size == ETH_ALEN)
        return parse_mac(text, bytes) ||
               ERROR_SET(syntax->error,
                         "%s: '%.80s' is not valid; write an address such as 02:00:00:00:00:01", name, text);
    if (field_text_is_port(field - fields))
        return parse_port(syntax, field, text, bytes);
    if (!syntax_wide_number(syntax, name, text, field->bits, &number))
        return false;
    store_number(field, number, bytes);
    /* Only nw_tos leaves out bits within its width. */
    return field_value_fits(field, bytes) ||
           ERROR_SET(syntax->error, "%s: the low two bits are ECN; give them in nw_ecn", name);
}

static bool parse_flags(const struct syntax *syntax, enum field_id id, const char *text, uint8_t *value,
                        uint8_t *mask)
{
    struct masked_flags flags;

    if (!(id == FIELD_TCP_FLAGS ? flag_text_parse_tcp : flag_text_parse_fragment)(syntax, text, &flags))
        return false;
    store_number(&fields[id], flags.value, value);
    store_number(&fields[id], flags.mask, mask);
    return true;
}

bool field_text_parse(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                      uint8_t *value, uint8_t *mask)
{
    const struct field *field = &fields[id];
    uint64_t length;

    if ((id == FIELD_TCP_FLAGS || id == FIELD_IP_FRAG) && !syntax_starts_as_number(text))
        return parse_flags(syntax, id, text, value, mask);
    if (!parse_one(syntax, name, field, strsep(&text, "/"), value))
        return false;
    if (!text) {
        set_full_mask(field, mask);
    } else if (address_family(field) != AF_UNSPEC && !strpbrk(text, ".:")) {
        if (!syntax_decimal(syntax, "prefix length", text, field->bits, &length))
            return false;
        set_prefix(mask, field->size, length);
    } else if (!parse_one(syntax, name, field, text, mask)) {
        return false;
    }
    return field->flags & FIELD_MASKABLE || field_mask_is_full(&fields[id], mask) ||
           ERROR_SET(syntax->error, "%s takes no mask; give just a value", name);
}

static void print_one(FILE *out, const struct field *field, const uint8_t *bytes, bool in_hex)
{
    char address[INET6_ADDRSTRLEN];

    if (address_family(field) != AF_UNSPEC) {
        fputs(inet_ntop(address_family(field), bytes, address, sizeof address), out);
    } else if (field->size == ETH_ALEN) {
        for (unsigned i = 0; i < ETH_ALEN; i++)
            fprintf(out, "%s%02x", i ? ":" : "", bytes[i]);
    } else if (field == &fields[FIELD_ACTSET_OUTPUT] && load_be16(bytes) == PORT_UNSET) {
        fputs("UNSET", out);
    } else if (field_text_is_port(field - fields)) {
        syntax_print_port(out, load_be16(bytes));
    } else if (field->size == sizeof(uint128_t)) {
        syntax_print_hex(out, load_be128(bytes));
    } else {
        fprintf(out, in_hex ? "0x%" PRIx64 : "%" PRIu64, load_be(bytes, field->size));
    }
}

/* False if names cannot say it. */
static bool print_flags(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    const uint16_t all = subfield_ones(fields[id].bits);
    const struct masked_flags flags = {load_be(value, fields[id].size),
                                       mask ? load_be(mask, fields[id].size) & all : all};

    if (id == FIELD_IP_FRAG)
        return flag_text_fragment_name(flags) && fputs(flag_text_fragment_name(flags), out) != EOF;
    if (!flags.value && (flags.mask == all || !flags.mask))
        return false;
    flag_text_print_tcp(out, flags);
    return true;
}

void field_text_print(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    const struct field *field = &fields[id];
    bool is_masked = mask && !field_mask_is_full(&fields[id], mask);
    uint8_t prefix[FIELD_MAX_SIZE];
    unsigned length = 0;

    if ((id == FIELD_TCP_FLAGS || id == FIELD_IP_FRAG) && print_flags(out, id, value, mask))
        return;
    print_one(out, field, value, is_masked || field->flags & FIELD_SHOWN_IN_HEX);
    if (!is_masked)
        return;
    fputc('/', out);
    for (unsigned i = 0; i < field->size; i++)
        length += __builtin_popcount(mask[i]);
    set_prefix(prefix, field->size, length);
    if (address_family(field) != AF_UNSPEC && memcmp(prefix, mask, field->size) == 0)
        fprintf(out, "%u", length);
    else
        print_one(out, field, mask, true);
}
