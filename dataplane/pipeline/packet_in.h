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

#define STACK_MAX_ENTRIES 4096

/* What a push has put on a packet's stack. */
struct stack_entry {
    uint8_t number[sizeof(uint128_t)]; /* big-endian */
    uint8_t size;                      /* in bytes, of the bits that were pushed */
};

/* What a paused packet has yet to do. In a packet-in, the pointers to groups and meters are void. */
struct continuation {
    struct action_list actions; /* the first are of the packet-in's own table and cookie */
    struct action_list set;     /* as written */
    unsigned n_stacked;
    struct stack_entry *stack; /* from the bottom */
};

/* One allocation, with all that it points to. */
struct packet_in {
    struct handoff_item item;         /* a share stands for a port and a kind of traffic */
    STAILQ_ENTRY(packet_in) siblings; /* for the control thread */
    uint64_t cookie;
    struct flow_key
        context; /* has just what field_copy_context() copies, without conj_id and actset_output */
    uint32_t size;
    uint32_t meter_id; /* that the control thread is to pass it through, if there is such a meter */
    uint16_t max_length;
    uint16_t controller_id;
    uint8_t table;
    uint8_t reason;
    bool is_reason_given; /* by the action, so that PACKET_IN_TABLE_MISS means no_match in every version */
    bool can_resume; /* nothing else became of the packet, and this is all that it had when it came to `table`
                      */
    bool is_paused;
    struct continuation continuation; /* if it is paused */
    size_t userdata_size;
    uint8_t *userdata;
    _Alignas(struct action) uint8_t frame[];
};

static inline uint16_t packet_in_port_of(const struct packet_in *packet_in)
{
    return be16toh(packet_in->context.in_port);
}

static inline bool packet_in_is_wanted(const struct pipeline *pipeline, enum packet_in_reason reason)
{
    return OBSERVE(&pipeline->fabric->wanted_reasons) & 1U << reason;
}

/* Where in the pipeline a packet is. */
struct packet_origin {
    uint64_t cookie; /* all ones in a bucket or the action set */
    uint32_t rule;   /* the last that it matched, or 0 */
    uint8_t table;   /* TABLE_ALL in a packet-out's own actions */
    uint8_t flags;   /* PACKET_IN_SET and PACKET_IN_BUCKET */
};

/* These say why a packet goes to the controllers, and leave its context to the caller. */
struct packet_in packet_in_describe_output(const struct packet_origin *origin, struct delivery delivery);
struct packet_in packet_in_describe_exception(const struct pipeline *pipeline,
                                              const struct packet_origin *origin,
                                              enum packet_in_reason reason);

/* Its extras are its continuation's arrays and its userdata. The second points at them, by their counts. */
size_t packet_in_extras_size(const struct packet_in *packet_in);
void packet_in_place_extras(struct packet_in *packet_in, uint8_t *room);

/* By its ingress port's configuration. */
bool packet_in_is_suppressed(const struct port_map *ports, const struct packet_in *description);

/* These take over the packet. The description has its extras in place of a frame. */
void packet_in_send(struct pipeline *pipeline, struct packet *packet, const struct packet_in *description);

/* For the packets of a burst. The first is for an output action, and works out the reason. */
void packet_in_for_output(struct pipeline *pipeline, struct packet *packet, struct delivery delivery);
void packet_in_for_exception(struct pipeline *pipeline, struct packet *packet, enum packet_in_reason reason);
