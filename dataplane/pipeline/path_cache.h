/* One worker's cache of paths, by the bits of the key that any rule tests. It is emptied whenever the
 * tables' version moves on and when it is full, so nothing in it is ever stale and no other thread touches
 * it. */
#pragma once

#include "pipeline/path.h"
#include "pipeline/port.h"
#include "tables/tables.h"

struct path_cache;

/* It uses AVX-512 if the CPU has it and DPDK's limit on vectors allows. */
struct path_cache *path_cache_create(const struct port_map *ports, unsigned worker_id);
void path_cache_destroy(struct path_cache *cache);

/* Takes all its memory now, near the calling thread, rather than by page faults between packets. */
void path_cache_claim_memory(struct path_cache *cache);

/* Call before each burst, with the version of the tables. */
void path_cache_check_version(struct path_cache *cache, uint64_t version);

void path_cache_clear(struct path_cache *cache);

/* Writes each packet's path, or NULL. The packets are fresh from the parser. */
void path_cache_find(struct path_cache *cache, const struct packet *packets, unsigned n,
                     const struct path **paths);

/* Counts the packets for the tables and rules of their paths' sure hops. */
void path_cache_count(const struct path_cache *cache, const struct packet *packets,
                      const struct path *const *paths, unsigned n, struct table_counters *counters);

/* For a packet that has no path, by its index. Its hops are then noted, each before its program runs; those
 * of other packets are ignored. `cost` is what the lookup took. */
void path_cache_start_draft(struct path_cache *cache, unsigned index, const struct packet *packet);
void path_cache_note_hop(struct path_cache *cache, unsigned index, struct path_stop hop, unsigned cost);

/* Paths that have been found are void after this. */
void path_cache_file_drafts(struct path_cache *cache);

/* The mean cost of the lookups that an entry stands in for. */
unsigned path_cache_mean_saving(const struct path_cache *cache);

/* Whether its entries are too many for a core's own caches. */
bool path_cache_is_far(const struct path_cache *cache);
