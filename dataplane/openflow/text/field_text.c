#include "openflow/text/field_text.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#define BIT(id) (UINT64_C(1) << FIELD_##id)

_Static_assert(FIELD_STANDARD_COUNT <= 64, "a set of meanings has a bit for each field");

/* Besides those in the table of fields. */
static const struct {
    const char *name;
    uint64_t meanings;
    uint64_t is_usual_for;
} aliases[] = {
    {"dl_src", BIT(ETH_SRC), BIT(ETH_SRC)},
    {"dl_dst", BIT(ETH_DST), BIT(ETH_DST)},
    {"dl_type", BIT(ETH_TYPE), BIT(ETH_TYPE)},
    {"dl_vlan_pcp", BIT(VLAN_PCP), BIT(VLAN_PCP)},
    {"nw_src", BIT(IPV4_SRC) | BIT(ARP_SPA), BIT(IPV4_SRC)},
    {"nw_dst", BIT(IPV4_DST) | BIT(ARP_TPA), BIT(IPV4_DST)},
    {"nw_proto", BIT(IP_PROTO) | BIT(ARP_OP), BIT(IP_PROTO)},
    {"nw_ecn", BIT(IP_ECN), BIT(IP_ECN)},
    {"tp_src", BIT(TCP_SRC) | BIT(UDP_SRC) | BIT(SCTP_SRC) | BIT(ICMPV4_TYPE) | BIT(ICMPV6_TYPE),
     BIT(TCP_SRC) | BIT(UDP_SRC) | BIT(SCTP_SRC)},
    {"tp_dst", BIT(TCP_DST) | BIT(UDP_DST) | BIT(SCTP_DST) | BIT(ICMPV4_CODE) | BIT(ICMPV6_CODE),
     BIT(TCP_DST) | BIT(UDP_DST) | BIT(SCTP_DST)},
    {"icmp_type", BIT(ICMPV4_TYPE) | BIT(ICMPV6_TYPE), BIT(ICMPV6_TYPE)},
    {"icmp_code", BIT(ICMPV4_CODE) | BIT(ICMPV6_CODE), BIT(ICMPV6_CODE)},
    {"tun_id", BIT(TUNNEL_ID), BIT(TUNNEL_ID)},
    {"ipv4_src", BIT(IPV4_SRC)},
    {"ipv4_dst", BIT(IPV4_DST)},
    {"ipv6_flabel", BIT(IPV6_FLABEL)},
};

uint64_t field_text_meanings(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(aliases); i++) {
        if (syntax_is(name, aliases[i].name))
            return aliases[i].meanings;
    }
    for (enum field_id id = 0; id < FIELD_STANDARD_COUNT; id++) {
        if (syntax_is(name, fields[id].name))
            return UINT64_C(1) << id;
    }
    return 0;
}

const char *field_text_usual_name(enum field_id id)
{
    for (size_t i = 0; i < ARRAY_SIZE(aliases); i++) {
        if (aliases[i].is_usual_for >> id & 1)
            return aliases[i].name;
    }
    return fields[id].name;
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
    return field->size == sizeof(struct in6_addr) ? AF_INET6 : AF_UNSPEC;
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

static bool parse_one(const struct syntax *syntax, const char *name, const struct field *field,
                      const char *text, uint8_t *bytes)
{
    int family = address_family(field);
    uint64_t number;
    uint16_t port;

    if (family != AF_UNSPEC)
        return (family == AF_INET ? parse_ipv4(text, bytes) : inet_pton(family, text, bytes) == 1) ||
               ERROR_SET(syntax->error, "%s: '%.80s' is not valid; write an address such as %s", name, text,
                         family == AF_INET ? "192.0.2.0/24" : "2001:db8::/32");
    if (field->size == ETH_ALEN)
        return parse_mac(text, bytes) ||
               ERROR_SET(syntax->error,
                         "%s: '%.80s' is not valid; write an address such as 02:00:00:00:00:01", name, text);
    if (field->flags & FIELD_IS_PORT) {
        if (!syntax_port(syntax, text, &port))
            return false;
        number = port;
    } else if (!syntax_number(syntax, name, text, UINT64_MAX >> (64 - field->bits), &number)) {
        return false;
    }
    store_be(bytes, field->size, number);
    return true;
}

bool field_text_parse(const struct syntax *syntax, const char *name, enum field_id id, char *text,
                      uint8_t *value, uint8_t *mask)
{
    const struct field *field = &fields[id];
    uint64_t length;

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
    } else if (field->flags & FIELD_IS_PORT) {
        syntax_print_port(out, load_be16(bytes));
    } else {
        fprintf(out, in_hex ? "0x%" PRIx64 : "%" PRIu64, load_be(bytes, field->size));
    }
}

void field_text_print(FILE *out, enum field_id id, const uint8_t *value, const uint8_t *mask)
{
    const struct field *field = &fields[id];
    bool is_masked = mask && !field_mask_is_full(&fields[id], mask);
    uint8_t prefix[FIELD_MAX_SIZE];
    unsigned length = 0;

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
