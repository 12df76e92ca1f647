/* LLDP's frames (IEEE 802.1AB, clause 8), as far as Knit uses them. docs/lldp.md lists the TLVs. */
#pragma once

#include <knit/ethernet.h>
#include <knit/reader.h>

#include "protocols/attached_device.h"

#define LLDP_GROUP_MAC UINT64_C(0x0180c200000e) /* "nearest bridge" */

enum lldp_capability {
    LLDP_OTHER = 0x01,
    LLDP_REPEATER = 0x02,
    LLDP_BRIDGE = 0x04,
    LLDP_ACCESS_POINT = 0x08,
    LLDP_ROUTER = 0x10,
    LLDP_STATION = 0x80,
};

struct lldp_frame {
    uint64_t source;
    uint64_t chassis; /* the source, if the chassis ID is not a station's MAC address */
    uint16_t ttl_seconds;
    uint16_t capabilities; /* those that are enabled */
    bool is_probe;         /* by which an OpenFlow controller finds links */
    char name[ATTACHED_MAX_NAME_SIZE + 1];
    char port_name[ATTACHED_MAX_NAME_SIZE + 1];
    struct ip_addresses addresses;
};

/* False if it is malformed. Names are cut to fit, and their control characters become question marks. */
bool lldp_frame_decode(const uint8_t *bytes, size_t size, struct lldp_frame *frame);

/* Returns its size. With a TTL of 0 it has only the mandatory TLVs. */
size_t lldp_frame_encode(const struct lldp_frame *frame, uint8_t bytes[ETH_FRAME_LEN]);
