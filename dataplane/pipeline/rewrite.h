/* Actions that change a frame's headers. Each keeps the checksums and the key in step with the frame,
 * and does nothing to a packet that lacks the header. */
#pragma once

#include "pipeline/checksum.h"
#include "pipeline/drop.h"
#include "pipeline/packet.h"
#include "tables/action.h"

/* For any action but output and group. Returns why the packet must be dropped, if it must. */
enum drop rewrite(struct packet *packet, const struct action *action);

static ALWAYS_INLINE void rewrite_mac(struct packet *packet, uint8_t *in_key, unsigned offset,
                                      const uint8_t *mac)
{
    memcpy(packet_data(packet) + offset, mac, ETH_ALEN);
    memcpy(in_key, mac, ETH_ALEN);
}

static ALWAYS_INLINE enum drop rewrite_decrement_ttl(struct packet *packet)
{
    uint16_t type = packet_network_type(packet);
    uint8_t *ip = packet_network(packet);

    if (LIKELY(type == ETH_P_IP)) {
        if (UNLIKELY(ip[IPV4_TTL_OFFSET] <= 1))
            return DROP_TTL_EXPIRED;
        ip[IPV4_TTL_OFFSET]--;
        checksum_adjust(ip + IPV4_CHECKSUM_OFFSET, (uint16_t)~htobe16(1 << 8));
    } else if (type == ETH_P_IPV6) {
        if (UNLIKELY(ip[IPV6_HOP_LIMIT_OFFSET] <= 1))
            return DROP_TTL_EXPIRED;
        ip[IPV6_HOP_LIMIT_OFFSET]--;
    }
    return DROP_NONE;
}
