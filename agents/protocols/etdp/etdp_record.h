/* What a node reports of itself and its links. A node with many links reports in several parts, each of which
 * travels on its own. The links come first, and then the details of etdp_details.h. */
#pragma once

#include "protocols/etdp/etdp_tlv.h"
#include "protocols/etdp/etdp_tree.h"

#define ETDP_LINKS_PER_PART 32
#define ETDP_MAX_PARTS 128
#define ETDP_MAX_LINKS (ETDP_MAX_PARTS * ETDP_LINKS_PER_PART)
#define ETDP_MAX_PART_SIZE 1024

enum etdp_kind {
    ETDP_KIND_ROOT = 1,
    ETDP_KIND_SWITCH,
    ETDP_KIND_AGENT,
};

/* Numbered as on the wire, like the next. */
enum etdp_link_flag {
    ETDP_LINK_DRAINED = 0x80,
    ETDP_LINK_LOSES_LONG_FRAMES = 0x40,
    ETDP_LINK_SHARED = 0x20,
    ETDP_LINK_TUNNEL = 0x10,
    ETDP_LINK_AVOIDED =
        ETDP_LINK_DRAINED | ETDP_LINK_LOSES_LONG_FRAMES, /* by the tree, if there is another way */
};

enum etdp_node_flag {
    ETDP_TAKES_COMMANDS = 0x80,   /* from knitctl at a root, and orders to join another root */
    ETDP_LACKS_CONTROLLER = 0x40, /* a root whose switches are better off with another */
};

struct etdp_reported_link {
    uint64_t neighbour;
    uint16_t port;
    uint16_t neighbour_port;
    uint32_t delay_us; /* there and back; 0 until it has been measured */
    uint8_t flags;
    uint16_t real_port; /* on a shared segment; else 0 */
};

struct etdp_summary {
    uint64_t id;
    uint64_t dpid; /* of a switch */
    uint8_t kind;
    uint32_t boot;
    uint32_t version;
    struct etdp_tree tree;
    uint32_t period_ms;
    uint16_t parent_port; /* 0 at a root */
    uint16_t failed_port; /* if this version is the notice of a failure */
    uint8_t flags;
};

struct etdp_record {
    struct etdp_summary summary;
    uint8_t part;
    uint8_t n_parts;
    unsigned n_links;
    struct etdp_reported_link links[ETDP_LINKS_PER_PART];
    size_t details_size;
    uint8_t details[ETDP_MAX_PART_SIZE];
};

/* Splits a node's report into parts. The caller sets the first four members, and they are used up. */
struct etdp_record_writer {
    const struct etdp_summary *summary;
    const struct etdp_reported_link *links;
    unsigned n_links;
    struct reader details; /* whole TLVs; what finds no room in ETDP_MAX_PARTS is left out */
    unsigned part;         /* the next */
    unsigned n_parts;
};

/* Writes the next part, and returns its size; or 0 after the last. */
size_t etdp_record_write(struct etdp_record_writer *writer, uint8_t bytes[ETDP_MAX_PART_SIZE]);

/* Reads up to the next record. False if this one is malformed. */
bool etdp_record_read(struct reader *records, struct etdp_record *record);

const char *etdp_record_kind_name(uint8_t kind);
