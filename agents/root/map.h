/* The latest record of each node that a root has heard of, from its own tree or from another root. */
#pragma once

#include <sys/queue.h>

#include "lib/hash_set.h"
#include "protocols/etdp/etdp_record.h"
#include "protocols/etdp/etdp_routed_message.h"
#include "root/node_details.h"

#define MAP_MAX_NODES 65536
#define MAP_MAX_LINKS (1 << 21)            /* ends of links, with room for those of unfinished records */
#define MAP_MAX_DETAILS ((size_t)64 << 20) /* bytes; beyond them a node's details are left out */

struct map_node {
    struct hash_link link;
    TAILQ_ENTRY(map_node) by_age;
    struct etdp_summary summary;      /* only its ID, until a record is complete */
    struct etdp_reported_link *links; /* by port; NULL until then */
    unsigned n_links;
    struct node_details *details;
    uint32_t earlier_boot; /* 0 if it has had one life */
    struct map_draft *draft;
    uint64_t change; /* the map's count of changes, when it got this record */
    uint64_t expires_at;
    uint32_t view_index; /* for view.c */
};

TAILQ_HEAD(map_nodes, map_node);

struct map {
    uint64_t self;
    struct hash_set by_id;
    struct map_nodes by_age; /* the oldest change first */
    size_t n_links;
    size_t details_size;
    uint64_t n_details_left_out;
    uint64_t n_changes;
    uint64_t n_route_changes;
    uint64_t n_topology_changes; /* of nodes and links, but not of delays or parents */
    uint64_t sweep_at;
};

enum map_outcome {
    MAP_UPDATED,
    MAP_UNCHANGED,
    MAP_FULL,
};

void map_init(struct map *map, uint64_t self);
void map_release(struct map *map);

enum map_outcome map_take(struct map *map, const struct etdp_record *record, uint64_t now);

/* Forgets the nodes that have missed three reports. Call it at `sweep_at`. */
void map_sweep(struct map *map, uint64_t now);

/* NULL unless it has a complete record. */
struct map_node *map_find(const struct map *map, uint64_t id);
const struct etdp_reported_link *map_find_link(const struct map_node *node, uint16_t port);

/* Down the tree, as the nodes' parents have it. False if they do not lead here. */
bool map_route(const struct map *map, uint64_t id, struct etdp_route *route);
