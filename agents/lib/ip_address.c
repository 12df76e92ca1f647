#include "lib/ip_address.h"

#include <arpa/inet.h>
#include <string.h>

void ip_addresses_add(struct ip_addresses *list, const void *bytes, size_t size)
{
    struct ip_address added = {size};

    if (list->count == IP_ADDRESSES_MAX ||
        (size != sizeof(struct in_addr) && size != sizeof(struct in6_addr)))
        return;
    memcpy(added.bytes, bytes, size);
    for (unsigned i = 0; i < list->count; i++) {
        if (memcmp(&list->items[i], &added, sizeof added) == 0)
            return;
    }
    list->items[list->count++] = added;
}

struct ip_address_text ip_address_to_text(const struct ip_address *address)
{
    struct ip_address_text written;

    inet_ntop(address->size == sizeof(struct in_addr) ? AF_INET : AF_INET6, address->bytes, written.text,
              sizeof written.text);
    return written;
}
