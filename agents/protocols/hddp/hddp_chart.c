#include "protocols/hddp/hddp_chart.h"

#include "lib/memory.h"

#define PATIENCE_PER_GAP 2

#define NODE_OF(member) CONTAINER_OF(member, struct hddp_chart_node, by_id)
#define LINK_OF(member) CONTAINER_OF(member, struct hddp_chart_link, by_ends)

struct hddp_chart_node *hddp_chart_find(const struct hddp_chart *chart, uint64_t id)
{
    uint64_t hash = hash_mix(hash_seed, id);

    HASH_SET_FOREACH_WITH_HASH (member, &chart->nodes, hash) {
        if (NODE_OF(member)->description.id == id)
            return NODE_OF(member);
    }
    return NULL;
}

static struct hddp_chart_node *obtain_node(struct hddp_chart *chart, uint64_t id)
{
    struct hddp_chart_node *node = hddp_chart_find(chart, id);

    if (!node) {
        node = memory_zeroed(sizeof *node);
        *node = (struct hddp_chart_node){.description.id = id, .type = HDDP_TYPE_BRIDGE};
        hash_set_insert(&chart->nodes, &node->by_id, hash_mix(hash_seed, id));
    }
    return node;
}

/* Its nodes stay until the chart next ages. */
static void remove_link(struct hddp_chart *chart, struct hddp_chart_link *link)
{
    chart->n_changes += link->is_alive;
    LIST_REMOVE(&link->ends[0], siblings);
    LIST_REMOVE(&link->ends[1], siblings);
    hash_set_remove(&chart->links, &link->by_ends);
    free(link);
}

/* Removing a member may move the others, so those to go are gathered first. */
static void remove_links_if(struct hddp_chart *chart, bool (*is_to_go)(const struct hddp_chart_link *link))
{
    struct hddp_chart_link **going =
        memory_zeroed((chart->links.count + 1) * sizeof(struct hddp_chart_link *));
    size_t n = 0;

    HASH_SET_FOREACH (member, &chart->links) {
        if (!is_to_go || is_to_go(LINK_OF(member)))
            going[n++] = LINK_OF(member);
    }
    while (n > 0)
        remove_link(chart, going[--n]);
    free(going);
}

static void remove_bare_nodes(struct hddp_chart *chart, bool spares_switches)
{
    struct hddp_chart_node *going = NULL;

    HASH_SET_FOREACH (member, &chart->nodes) {
        struct hddp_chart_node *node = NODE_OF(member);

        if (LIST_EMPTY(&node->ends) && !(node->owner && spares_switches)) {
            node->next_reached = going;
            going = node;
        }
    }
    for (struct hddp_chart_node *node; (node = going); free(node)) {
        going = node->next_reached;
        hddp_inventory_forget(chart, node);
        hash_set_remove(&chart->nodes, &node->by_id);
    }
}

void hddp_chart_release(struct hddp_chart *chart)
{
    remove_links_if(chart, NULL);
    remove_bare_nodes(chart, false);
    hash_set_clear(&chart->links);
    hash_set_clear(&chart->nodes);
}

/* With a NULL loss, all go. */
static void remove_links_of(struct hddp_chart *chart, struct hddp_chart_node *node,
                            const struct hddp_loss *loss)
{
    for (struct hddp_chart_end *end = LIST_FIRST(&node->ends), *next; end; end = next) {
        next = LIST_NEXT(end, siblings);
        if (loss && (end->port != loss->port ||
                     (loss->is_of_one && hddp_chart_far_end(end)->node->description.id != loss->neighbour)))
            continue;
        if (next && next->link == end->link) /* a loop's ends are listed together */
            next = LIST_NEXT(next, siblings);
        remove_link(chart, end->link);
    }
}

void hddp_chart_set_owner(struct hddp_chart *chart, uint64_t id, struct hddp_switch *owner)
{
    struct hddp_chart_node *node = obtain_node(chart, id);

    node->owner = owner;
    node->type = HDDP_TYPE_SDN;
    hddp_inventory_forget(chart, node);
    if (!owner)
        remove_links_of(chart, node, NULL);
    chart->n_changes++;
}

void hddp_chart_lose(struct hddp_chart *chart, const struct hddp_loss *loss)
{
    struct hddp_chart_node *node = hddp_chart_find(chart, loss->id);

    if (node)
        remove_links_of(chart, node, loss);
}

static bool is_recent(uint64_t history)
{
    int n_gaps = __builtin_popcountll(history & ~(history << 1)) - 1;

    return history && __builtin_ctzll(history) <= HDDP_CHART_PATIENCE + PATIENCE_PER_GAP * n_gaps;
}

static void judge(struct hddp_chart *chart, struct hddp_chart_link *link)
{
    bool is_alive = is_recent(link->ends[0].history) && is_recent(link->ends[1].history);

    chart->n_changes += is_alive != link->is_alive;
    link->is_alive = is_alive;
}

static bool is_at(const struct hddp_chart_end *end, struct hddp_chart_place place)
{
    return end->node->description.id == place.id && end->port == place.port;
}

static struct hddp_chart_link *obtain_link(struct hddp_chart *chart, const struct hddp_chart_place places[2])
{
    uint64_t hash = hash_seed;
    struct hddp_chart_link *link;

    for (unsigned i = 0; i < 2; i++)
        hash = hash_mix(hash_mix(hash, places[i].id), places[i].port);
    HASH_SET_FOREACH_WITH_HASH (member, &chart->links, hash) {
        if (is_at(&LINK_OF(member)->ends[0], places[0]) && is_at(&LINK_OF(member)->ends[1], places[1]))
            return LINK_OF(member);
    }
    if (chart->links.count >= HDDP_CHART_MAX_LINKS || chart->nodes.count >= HDDP_CHART_MAX_LINKS)
        return NULL;
    link = memory_zeroed(sizeof *link);
    for (unsigned i = 0; i < 2; i++) {
        struct hddp_chart_end *end = &link->ends[i];

        *end = (struct hddp_chart_end){
            .link = link, .node = obtain_node(chart, places[i].id), .port = places[i].port};
        LIST_INSERT_HEAD(&end->node->ends, end, siblings);
    }
    hash_set_insert(&chart->links, &link->by_ends, hash);
    return link;
}

bool hddp_chart_see(struct hddp_chart *chart, struct hddp_chart_place from, struct hddp_chart_place to,
                    bool is_both_ways)
{
    bool is_forward = from.id != to.id ? from.id < to.id : from.port < to.port;
    struct hddp_chart_link *link;

    if (from.id == to.id && from.port == to.port)
        return true;
    link = obtain_link(chart, (struct hddp_chart_place[]){is_forward ? from : to, is_forward ? to : from});
    if (!link)
        return false;
    link->ends[is_forward].history |= 1;
    link->ends[!is_forward].history |= is_both_ways;
    judge(chart, link);
    return true;
}

void hddp_chart_set_type(struct hddp_chart *chart, uint64_t id, uint16_t type)
{
    struct hddp_chart_node *node = hddp_chart_find(chart, id);

    if (node && !node->owner && node->type != type) {
        node->type = type;
        chart->n_changes++;
    }
}

void hddp_chart_describe(struct hddp_chart *chart, const struct hddp_description *description)
{
    struct hddp_chart_node *node = hddp_chart_find(chart, description->id);

    if (node && (strcmp(node->description.name, description->name) != 0 ||
                 memcmp(node->description.radios, description->radios, sizeof description->radios) != 0)) {
        node->description = *description;
        chart->n_changes++;
    }
}

static bool is_forgotten(const struct hddp_chart_link *link)
{
    return !link->ends[0].history && !link->ends[1].history;
}

static bool is_dead(const struct hddp_chart_link *link)
{
    return !link->is_alive;
}

void hddp_chart_age(struct hddp_chart *chart)
{
    HASH_SET_FOREACH (member, &chart->links) {
        LINK_OF(member)->ends[0].history <<= 1;
        LINK_OF(member)->ends[1].history <<= 1;
        judge(chart, LINK_OF(member));
    }
    /* A dead link's history is worth keeping, but not at the cost of room for live ones. */
    remove_links_if(chart, MAX(chart->links.count, chart->nodes.count) > HDDP_CHART_MAX_LINKS / 2
                               ? is_dead
                               : is_forgotten);
    remove_bare_nodes(chart, true);
    HASH_SET_FOREACH (member, &chart->nodes)
        hddp_inventory_age(chart, NODE_OF(member));
}

static struct hddp_chart_node **enlist(struct hddp_chart_node **tail, struct hddp_chart_node *node)
{
    node->is_reached = true;
    node->next_reached = NULL;
    *tail = node;
    return &node->next_reached;
}

const struct hddp_chart_node *hddp_chart_reach(struct hddp_chart *chart)
{
    struct hddp_chart_node *first = NULL;
    struct hddp_chart_node **tail = &first;
    const struct hddp_chart_end *end;

    HASH_SET_FOREACH (member, &chart->nodes) {
        NODE_OF(member)->is_reached = false;
        if (NODE_OF(member)->owner)
            tail = enlist(tail, NODE_OF(member));
    }
    for (const struct hddp_chart_node *node = first; node; node = node->next_reached) {
        LIST_FOREACH (end, &node->ends, siblings) {
            if (end->link->is_alive && !hddp_chart_far_end(end)->node->is_reached)
                tail = enlist(tail, hddp_chart_far_end(end)->node);
        }
    }
    return first;
}

bool hddp_chart_has_radio(const struct hddp_chart_node *node, uint32_t port)
{
    for (unsigned i = 0; i < node->description.n_radios; i++) {
        if (node->description.radios[i] == port)
            return true;
    }
    return false;
}

bool hddp_chart_is_wireless(const struct hddp_chart_link *link)
{
    return hddp_chart_has_radio(link->ends[0].node, link->ends[0].port) ||
           hddp_chart_has_radio(link->ends[1].node, link->ends[1].port);
}
