/* The frames of eTDP and SHP. docs/frames.md gives them byte by byte. */
#pragma once

#include <linux/if_ether.h>

#include "protocols/etdp/etdp_tlv.h"
#include "protocols/etdp/etdp_tree.h"

#define ETDP_DEFAULT_ETHERTYPE 0x88b5
#define ETDP_GROUP_MAC UINT64_C(0x0180c200000e) /* which no bridge forwards */
#define ETDP_MAX_FRAME_SIZE ETH_FRAME_LEN
#define ETDP_MAX_RECORDS_SIZE 1376 /* in one frame */
#define ETDP_MAX_ROUTED_SIZE 1420
#define ETDP_MIN_MTU 256
#define ETDP_MAX_OVERHEAD 73 /* of a frame without a position: all but its body and the Ethernet header */

/* Ranks are explained in protocols/shp/shp.h. */
#define ETDP_MIN_RANK (UINT64_C(1) << 48)
#define ETDP_MAX_RANK (UINT64_C(1) << 63) /* that of a node that has never had a parent */

enum etdp_pdu {
    ETDP_TOPO_REQUEST = 1,
    ETDP_ECHO_REPLY,
    ETDP_TOPO_REPLY,
    ETDP_TOPO_UPDATE,
    ETDP_REPLY_UPDATE,
    /* The rest are Knit's. */
    ETDP_ACK,
    ETDP_CHALLENGE,
    ETDP_ROUTED_MESSAGE,
    /* These three have no serial of their own, and old releases drop them. */
    ETDP_FRAGMENT,
    ETDP_PROBE,
    ETDP_ROLL_CALL,
    ETDP_PDU_LIMIT,
};

struct etdp_endpoint {
    uint64_t node;
    uint16_t port;
};

/* On a shared segment a node has a port for each neighbour, so a frame names the real ports too. */
struct etdp_addressing {
    uint16_t from_port;      /* 0 unless the sender's port is shared */
    struct etdp_endpoint to; /* port 0 stands for everyone */
};

/* What tells a neighbour's fresh frames from all others. */
struct etdp_stamp {
    uint64_t nonce;
    uint64_t serial;
    uint64_t peer_nonce; /* 0 until the sender has heard a neighbour */
    uint64_t heard;      /* the last serial from that neighbour */
    uint64_t node;
    uint16_t port;
    bool wants_answer;
    bool is_answer; /* sent at once, for the frame that `heard` names */
    bool is_urgent; /* its records must not wait for the end of a round */
    struct etdp_addressing addressing;
};

/* All that a node tells a neighbour of itself. Each frame has the whole, so any frame makes up for lost
 * ones. */
struct etdp_position {
    bool is_attached;
    bool is_child; /* of that neighbour */
    bool is_pruned;
    bool has_reported; /* in this round */
    bool runs_bfd;
    bool drains; /* the link */
    struct etdp_tree tree;
    uint32_t round;
    uint32_t period_ms;
    uint64_t rank;
    uint64_t wanted_rank; /* that the neighbour is asked to get below; or 0 */
    uint16_t mtu;         /* of the port; 0 from a release that knows no fragments, drains or key prints */
    uint32_t key_print;   /* of its current key */
};

/* The node that lost its parent, and the port. */
struct etdp_failure {
    uint64_t node;
    uint16_t port; /* 0 if there was no failure */
};

struct etdp_frame {
    enum etdp_pdu pdu;
    struct etdp_stamp stamp;
    struct etdp_position position; /* in those that come before the challenge */
    struct etdp_failure failure;   /* in a topoUpdate */
    struct reader body;            /* records, or all that follows the stamp if there is no position */
    bool has_previous_key;
};

struct etdp_key;

struct etdp_wire {
    uint16_t ethertype;
    struct etdp_key *key; /* NULL if frames are not signed */

    /* During a change of key, which may be from none. */
    bool has_previous_key;
    struct etdp_key *previous_key;
};

/* Whether it accepts nothing but signed frames. */
static inline bool etdp_wire_is_authenticated(const struct etdp_wire *wire)
{
    return wire->key && (!wire->has_previous_key || wire->previous_key);
}

static inline bool etdp_endpoint_equals(struct etdp_endpoint one, struct etdp_endpoint other)
{
    return one.node == other.node && one.port == other.port;
}

enum etdp_verdict {
    ETDP_SOUND,
    ETDP_MALFORMED,
    ETDP_UNAUTHENTIC,
};

/* For rounds and versions, which wrap. */
static inline bool etdp_is_later(uint32_t one, uint32_t other)
{
    return (int32_t)(one - other) > 0;
}

/* Returns the size. */
size_t etdp_frame_encode(const struct etdp_frame *frame, const struct etdp_wire *wire, uint64_t source_mac,
                         uint8_t bytes[ETDP_MAX_FRAME_SIZE]);

/* The body points into the bytes. Its records have been checked, and a routed message has not. */
enum etdp_verdict etdp_frame_decode(const uint8_t *bytes, size_t size, const struct etdp_wire *wire,
                                    struct etdp_frame *frame);

const char *etdp_frame_pdu_name(enum etdp_pdu pdu);
