/* Packets on their way to the controllers. */
#pragma once

#include <sys/queue.h>

#include "pipeline/handoff.h"
#include "pipeline/pipeline.h"
#include "tables/action.h"

/* Numbered as in OpenFlow 1.4, but for the last. */
enum packet_in_reason {
    PACKET_IN_TABLE_MISS, /* sent by the table-miss entry */
    PACKET_IN_APPLY_ACTION,
    PACKET_IN_INVALID_TTL,
    PACKET_IN_ACTION_SET,
    PACKET_IN_GROUP,
    PACKET_IN_PACKET_OUT,
    PACKET_IN_UNMATCHED, /* no entry matched, which only OpenFlow 1.0 reports */
};

struct packet_in {
    struct handoff_item item;         /* a share stands for a port and a kind of traffic */
    STAILQ_ENTRY(packet_in) siblings; /* for the control thread */
    uint64_t cookie;
    uint64_t metadata; /* this and the tunnel ID are big-endian, as in the key */
    uint64_t tunnel_id;
    uint32_t size;
    uint16_t in_port;
    uint16_t max_length;
    uint16_t controller_id;
    uint8_t table;
    uint8_t reason;
    bool can_resume; /* nothing else became of the packet, and this is all that it had when it came to `table`
                      */
    uint8_t frame[];
};

static inline bool packet_in_is_wanted(const struct pipeline *pipeline, enum packet_in_reason reason)
{
    return OBSERVE(&pipeline->fabric->wanted_reasons) & 1U << reason;
}

/* Both take over the packet. The first is for an output action, and works out the reason. */
void packet_in_for_output(struct pipeline *pipeline, struct packet *packet, struct delivery delivery);
void packet_in_for_exception(struct pipeline *pipeline, struct packet *packet, enum packet_in_reason reason);
