#include "root/map.h"

#include "lib/clock.h"
#include "lib/memory.h"

#define PERIODS_TO_LIVE 3
#define GRACE_NS (2 * NS_PER_SECOND) /* for a round that waits, and a report that is resent */
#define SWEEP_GAP_NS (250 * NS_PER_MS)

/* A record whose parts are still arriving. */
struct map_draft {
    struct etdp_summary summary;
    unsigned n_parts;
    unsigned n_missing;
    bool has_part[ETDP_MAX_PARTS];
    struct node_details *details;
    unsigned n_links;
    struct etdp_reported_link links[];
};

void map_init(struct map *map, uint64_t self)
{
    *map = (struct map){.self = self, .sweep_at = CLOCK_NEVER};
    TAILQ_INIT(&map->by_age);
}

static void drop_details(struct map *map, struct node_details *details)
{
    map->details_size -= node_details_read(details).left;
    node_details_release(details);
}

/* False if there is no room. */
static bool add_details(struct map *map, struct map_draft *draft, const struct etdp_record *record,
                        uint64_t now)
{
    size_t size = node_details_read(draft->details).left;

    if (record->details_size == 0 || map->details_size + record->details_size > MAP_MAX_DETAILS)
        return record->details_size == 0;
    map->details_size += record->details_size;
    draft->details = memory_resize(draft->details, sizeof *draft->details + size + record->details_size);
    *draft->details = (struct node_details){1, now, size + record->details_size};
    memcpy(draft->details->bytes + size, record->details, record->details_size);
    return true;
}

static void drop_draft(struct map *map, struct map_node *node)
{
    if (node->draft) {
        map->n_links -= node->draft->n_parts * ETDP_LINKS_PER_PART;
        drop_details(map, node->draft->details);
    }
    free(node->draft);
    node->draft = NULL;
}

static void forget(struct map *map, struct map_node *node)
{
    drop_draft(map, node);
    hash_set_remove(&map->by_id, &node->link);
    TAILQ_REMOVE(&map->by_age, node, by_age);
    map->n_links -= node->n_links;
    map->n_changes++;
    map->n_route_changes++;
    map->n_topology_changes++;
    drop_details(map, node->details);
    free(node->links);
    free(node);
}

void map_release(struct map *map)
{
    for (struct map_node *node = TAILQ_FIRST(&map->by_age), *next; node; node = next) {
        next = TAILQ_NEXT(node, by_age);
        forget(map, node);
    }
    hash_set_clear(&map->by_id);
}

static struct map_node *find_any(const struct map *map, uint64_t id)
{
    HASH_SET_FOREACH_WITH_HASH (link, &map->by_id, hash_mix(hash_seed, id)) {
        struct map_node *node = CONTAINER_OF(link, struct map_node, link);

        if (node->summary.id == id)
            return node;
    }
    return NULL;
}

struct map_node *map_find(const struct map *map, uint64_t id)
{
    struct map_node *node = find_any(map, id);

    return node && node->links ? node : NULL;
}

static int compare_ports(const void *one, const void *other)
{
    return ((const struct etdp_reported_link *)one)->port - ((const struct etdp_reported_link *)other)->port;
}

const struct etdp_reported_link *map_find_link(const struct map_node *node, uint16_t port)
{
    struct etdp_reported_link wanted = {.port = port};

    return node->links ? bsearch(&wanted, node->links, node->n_links, sizeof wanted, compare_ports) : NULL;
}

static void keep_alive(struct map *map, struct map_node *node, uint32_t period_ms, uint64_t now)
{
    node->expires_at = now + PERIODS_TO_LIVE * NS_PER_MS * period_ms + GRACE_NS;
    map->sweep_at = MIN(map->sweep_at, node->expires_at);
}

static struct map_node *add_node(struct map *map, const struct etdp_summary *summary, uint64_t now)
{
    struct map_node *node = memory_zeroed(sizeof *node);

    node->summary.id = summary->id;
    hash_set_insert(&map->by_id, &node->link, hash_mix(hash_seed, summary->id));
    TAILQ_INSERT_HEAD(&map->by_age, node, by_age);
    keep_alive(map, node, summary->period_ms, now);
    return node;
}

/* What a route through the node depends on: its parent, and the port by which that reaches it. */
static uint64_t way_up(const struct map_node *node)
{
    const struct etdp_reported_link *up = map_find_link(node, node->summary.parent_port);

    return up ? up->neighbour << 16 | up->neighbour_port : 0;
}

static bool has_same_links(const struct map_node *node, const struct map_draft *draft)
{
    if (!node->links || node->n_links != draft->n_links || node->summary.boot != draft->summary.boot)
        return false;
    for (unsigned i = 0; i < node->n_links; i++) {
        const struct etdp_reported_link *held = &node->links[i];

        if (held->port != draft->links[i].port || held->neighbour != draft->links[i].neighbour ||
            held->neighbour_port != draft->links[i].neighbour_port)
            return false;
    }
    return true;
}

static void complete(struct map *map, struct map_node *node, uint64_t now)
{
    struct map_draft *draft = node->draft;
    uint64_t old_way_up = way_up(node);
    unsigned n = 0;

    qsort(draft->links, draft->n_links, sizeof draft->links[0], compare_ports);
    map->n_topology_changes += !has_same_links(node, draft);
    SWAP(node->details, draft->details);
    node->links = memory_resize(node->links, (draft->n_links + 1) * sizeof draft->links[0]);
    for (unsigned i = 0; i < draft->n_links; i++) {
        if (n == 0 || draft->links[i].port != node->links[n - 1].port)
            node->links[n++] = draft->links[i];
    }
    map->n_links = map->n_links - node->n_links + n;
    node->n_links = n;
    if (draft->summary.boot != node->summary.boot)
        node->earlier_boot = node->summary.boot;
    node->summary = draft->summary;
    node->change = ++map->n_changes;
    map->n_route_changes += way_up(node) != old_way_up;
    TAILQ_REMOVE(&map->by_age, node, by_age);
    TAILQ_INSERT_TAIL(&map->by_age, node, by_age);
    keep_alive(map, node, node->summary.period_ms, now);
    drop_draft(map, node);
}

/* Nothing orders two lives of a node, so the later arrival wins. If that was wrong, the next report mends
 * it. */
static bool supersedes(const struct etdp_summary *arrived, const struct etdp_summary *held)
{
    return arrived->boot != held->boot || etdp_is_later(arrived->version, held->version);
}

static bool start_draft(struct map *map, struct map_node *node, const struct etdp_record *record)
{
    unsigned room = record->n_parts * ETDP_LINKS_PER_PART;

    drop_draft(map, node);
    if (map->n_links + room > MAP_MAX_LINKS)
        return false;
    map->n_links += room;
    node->draft = memory_zeroed(sizeof *node->draft + room * sizeof record->links[0]);
    node->draft->summary = record->summary;
    node->draft->n_parts = node->draft->n_missing = record->n_parts;
    return true;
}

enum map_outcome map_take(struct map *map, const struct etdp_record *record, uint64_t now)
{
    const struct etdp_summary *summary = &record->summary;
    struct map_node *node = find_any(map, summary->id);
    struct map_draft *draft;

    if (!node && map->by_id.count == MAP_MAX_NODES)
        return MAP_FULL;
    if (!node)
        node = add_node(map, summary, now);
    if (node->links && !supersedes(summary, &node->summary))
        return MAP_UNCHANGED;
    if ((!node->draft || supersedes(summary, &node->draft->summary)) && !start_draft(map, node, record))
        return MAP_FULL;
    draft = node->draft;
    if (summary->version != draft->summary.version || record->n_parts != draft->n_parts ||
        draft->has_part[record->part])
        return MAP_UNCHANGED;
    draft->has_part[record->part] = true;
    memcpy(draft->links + draft->n_links, record->links, record->n_links * sizeof record->links[0]);
    draft->n_links += record->n_links;
    map->n_details_left_out += !add_details(map, draft, record, now);
    if (--draft->n_missing > 0)
        return MAP_UNCHANGED;
    complete(map, node, now);
    return MAP_UPDATED;
}

void map_sweep(struct map *map, uint64_t now)
{
    uint64_t earliest = CLOCK_NEVER;

    for (struct map_node *node = TAILQ_FIRST(&map->by_age), *next; node; node = next) {
        next = TAILQ_NEXT(node, by_age);
        if (node->summary.id == map->self)
            continue;
        if (now >= node->expires_at)
            forget(map, node);
        else
            earliest = MIN(earliest, node->expires_at);
    }
    map->sweep_at = MAX(earliest, now + SWEEP_GAP_NS);
}

bool map_route(const struct map *map, uint64_t id, struct etdp_route *route)
{
    route->n_hops = 0;
    while (id != map->self) {
        const struct map_node *node = map_find(map, id);
        const struct etdp_reported_link *up = node ? map_find_link(node, node->summary.parent_port) : NULL;

        if (!up || !etdp_routed_prepend_hop(route, up->neighbour_port))
            return false;
        id = up->neighbour;
    }
    return route->n_hops > 0;
}
