/* What a node reports of itself and its links. A node with many links reports in several parts, each of which
 * travels on its own. */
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

struct etdp_reported_link {
    uint64_t neighbour;
    uint16_t port;
    uint16_t neighbour_port;
    uint32_t delay_us; /* there and back; 0 until it has been measured */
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
};

struct etdp_record {
    struct etdp_summary summary;
    uint8_t part;
    uint8_t n_parts;
    unsigned n_links;
    struct etdp_reported_link links[ETDP_LINKS_PER_PART];
};

static inline unsigned etdp_record_count_parts(unsigned n_links)
{
    return n_links == 0 ? 1 : (n_links + ETDP_LINKS_PER_PART - 1) / ETDP_LINKS_PER_PART;
}

/* Writes one part of the report of all these links, and returns its size. */
size_t etdp_record_encode(const struct etdp_summary *summary, const struct etdp_reported_link *links,
                          unsigned n_links, unsigned part, uint8_t bytes[ETDP_MAX_PART_SIZE]);

/* Reads up to the next record. False if this one is malformed. */
bool etdp_record_read(struct reader *records, struct etdp_record *record);

const char *etdp_record_kind_name(uint8_t kind);
