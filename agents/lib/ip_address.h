/* IPv4 and IPv6 addresses, as nodes and devices report them. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

#define IP_ADDRESSES_MAX 4 /* of one node or device */

struct ip_address {
    uint8_t size; /* 4 or 16 */
    uint8_t bytes[16];
};

/* All zeros is an empty list, and equal lists have equal bytes. */
struct ip_addresses {
    uint8_t count;
    struct ip_address items[IP_ADDRESSES_MAX];
};

struct ip_address_text {
    char text[INET6_ADDRSTRLEN];
};

/* Does nothing if the list has the address or is full, or if the size is not that of an address. */
void ip_addresses_add(struct ip_addresses *list, const void *bytes, size_t size);

struct ip_address_text ip_address_to_text(const struct ip_address *address);
