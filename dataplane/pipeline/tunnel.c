#include "pipeline/tunnel.h"

#include <knit/bytes.h>
#include <knit/ethernet.h>
#include <knit/util.h>

#define MAX_NETWORK_SIZE 1024 /* with extension headers */

bool tunnel_ip_reaches_end(const uint8_t *data, unsigned network, unsigned end)
{
    const uint8_t *ip = data + network;
    const bool is_ipv4 = ip_version(ip) == 4;
    const unsigned length = end - network - (is_ipv4 ? 0 : IPV6_SIZE);

    if (is_ipv4 ? ipv4_header_size(ip) < IPV4_MIN_SIZE : ip_version(ip) != 6)
        return false;
    return load_be16(ip + (is_ipv4 ? IPV4_LENGTH_OFFSET : IPV6_LENGTH_OFFSET)) ==
           (length > UINT16_MAX ? 0 : length);
}

unsigned tunnel_find_network(const uint8_t *data, unsigned earliest, unsigned transport, unsigned end)
{
    for (unsigned size = IPV4_MIN_SIZE; size <= MAX_NETWORK_SIZE && earliest + size <= transport; size += 4) {
        const uint8_t *ip = data + transport - size;
        const bool has_size =
            ip_version(ip) == 4 ? ipv4_header_size(ip) == size : size >= IPV6_SIZE && size % 8 == 0;

        if (has_size && tunnel_ip_reaches_end(data, transport - size, end))
            return transport - size;
    }
    return 0;
}
