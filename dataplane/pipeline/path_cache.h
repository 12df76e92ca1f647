/* One worker's cache of paths, by the bits of the key that any rule tests or that an action has read. It is
 * emptied whenever its stamp changes and when it is full. A change to a flow voids just the translated paths
 * through its table, and none if it can concern none. No other thread touches it. */
#pragma once

#include "pipeline/path.h"
#include "pipeline/path_watch.h"
#include "pipeline/port.h"
#include "tables/tables.h"

#define PATH_CACHE_MAX_PATH_SIZE 6144

struct path_cache;

/* What all paths depend on. The members after `is_translated` are zero unless that is true. */
struct path_stamp {
    uint64_t version;
    uint16_t is_translated;
    uint16_t forwarding_mode;
    uint16_t wanted_reasons;
    uint16_t miss_send_length;
};

/* It uses AVX-512 if the CPU has it and DPDK's limit on vectors allows. */
struct path_cache *path_cache_create(const struct port_map *ports, struct table_counters *counters,
                                     unsigned worker_id);
void path_cache_destroy(struct path_cache *cache);

/* Takes all its memory now, near the calling thread, rather than by page faults between packets. */
void path_cache_claim_memory(struct path_cache *cache);

/* Call before each burst, and for translated paths then the second too. */
void path_cache_check_stamp(struct path_cache *cache, struct path_stamp stamp);
void path_cache_follow_changes(struct path_cache *cache, const struct version *version);

void path_cache_clear(struct path_cache *cache);

/* Writes each packet's path, or NULL. The packets are fresh from the parser. */
void path_cache_find(struct path_cache *cache, const struct packet *packets, unsigned n,
                     const struct path **paths);

/* Counts the packets for the tables and rules of their paths' sure hops. */
void path_cache_count(const struct path_cache *cache, const struct packet *packets,
                      const struct path *const *paths, unsigned n);

/* The same for translated paths, but it may leave the counters behind. They must then be credited before the
 * worker is next quiescent in a way that anyone waits for. */
void path_cache_tally(struct path_cache *cache, const struct packet *packets, const struct path *const *paths,
                      unsigned n);
void path_cache_credit(struct path_cache *cache);

/* For a packet that has no path, by its index. Its hops are then noted, each before its program runs; those
 * of other packets are ignored. `cost` is what the lookup took. */
void path_cache_start_draft(struct path_cache *cache, unsigned index, const struct packet *packet);
void path_cache_note_hop(struct path_cache *cache, unsigned index, struct path_stop hop, unsigned cost);

/* Paths that have been found are void after this. */
void path_cache_file_drafts(struct path_cache *cache);

/* The bits that tell its entries apart. */
const struct flow_key *path_cache_tested(const struct path_cache *cache);

/* Whether they include those that a translation has read. If not, they will from the next burst on. */
bool path_cache_covers(struct path_cache *cache, const struct flow_key *read);

/* Whether any path has guards. */
bool path_cache_has_guards(const struct path_cache *cache);

struct path_watch *path_cache_watch(struct path_cache *cache);

/* Room for the path of a packet of the burst, by its index, or NULL if it has one. Paths that have been found
 * are void after this. Write the path, and then close the entry with its end and the tables that it depends
 * on. */
struct path *path_cache_open_entry(struct path_cache *cache, unsigned index);
void path_cache_close_entry(struct path_cache *cache, struct path *path, const void *end,
                            const struct table_set *tables);

/* The mean cost of the lookups that an entry stands in for. */
unsigned path_cache_mean_saving(const struct path_cache *cache);

/* Whether its entries are too many for a core's own caches. */
bool path_cache_is_far(const struct path_cache *cache);
