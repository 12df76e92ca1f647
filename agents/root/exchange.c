#include "root/exchange.h"

#include "lib/clock.h"

#define POLL_NS (200 * NS_PER_MS)
#define QUICK_POLL_NS (20 * NS_PER_MS) /* for a peer that does not answer, as on a long and lossy path */
#define PEER_PATIENCE_NS (5 * NS_PER_SECOND)
#define BORDERS_PER_POLL 4
#define REPLIES_PER_REQUEST 16
#define REQUESTS_PER_SECOND 1000
#define HEADER_SIZE 27

/* Of requests and replies alike. A cursor is a change of the map, times ETDP_MAX_PARTS, plus a part. */
struct header {
    struct etdp_tree sender;
    uint64_t from; /* a request wants what follows this; a reply has what follows this, up to `to` */
    uint64_t to;   /* in a request, the boot of the root that `from` counts for; 0 asks only who is there */
    bool has_more; /* ask again now */
};

void exchange_init(struct exchange *exchange, struct etdp *etdp, const struct map *map)
{
    *exchange = (struct exchange){etdp, map};
    token_bucket_init(&exchange->requests, REQUESTS_PER_SECOND, EXCHANGE_MAX_PEERS, 0);
}

static void send_routed_message(struct exchange *exchange, struct etdp_routed_message *routed,
                                struct header header, uint8_t *bytes, size_t size, uint64_t now)
{
    uint8_t *at = append_be(bytes, ETDP_ID_SIZE, exchange->etdp->tree.root);

    at = append_be(at, 4, exchange->etdp->tree.boot);
    append_be(append_be(append_be(at, 8, header.from), 8, header.to), 1, header.has_more);
    routed->is_traced = true;
    routed->content = (struct reader){bytes, size};
    etdp_carrier_send(exchange->etdp, routed, now);
}

static void ask(struct exchange *exchange, const struct etdp_route *route, struct header header, uint64_t now)
{
    struct etdp_routed_message routed = {.kind = ETDP_ROUTED_MAP_REQUEST, .climbs = true, .ahead = *route};
    uint8_t bytes[HEADER_SIZE];

    send_routed_message(exchange, &routed, header, bytes, sizeof bytes, now);
}

static void ask_peer(struct exchange *exchange, const struct exchange_peer *peer,
                     const struct etdp_route *route, uint64_t now)
{
    ask(exchange, route, (struct header){.from = peer->cursor, .to = peer->tree.boot}, now);
}

struct answer {
    struct exchange *exchange;
    const struct etdp_route *route;
    struct header header;
    unsigned n_sent;
    size_t size;
    uint8_t bytes[ETDP_MAX_ROUTED_SIZE];
};

static void send_answer(struct answer *answer, uint64_t now)
{
    struct etdp_routed_message routed = {.kind = ETDP_ROUTED_MAP_REPLY, .ahead = *answer->route};

    send_routed_message(answer->exchange, &routed, answer->header, answer->bytes, answer->size, now);
    answer->header.from = answer->header.to;
    answer->size = HEADER_SIZE;
    answer->n_sent++;
}

/* False once the request has had all its replies but the last, and that is full. */
static bool add_node(struct answer *answer, const struct map_node *node, uint64_t now)
{
    struct etdp_record_writer writer = {&node->summary, node->links, node->n_links,
                                        node_details_read(node->details)};
    uint8_t bytes[ETDP_MAX_PART_SIZE];

    for (size_t size; (size = etdp_record_write(&writer, bytes)) > 0;) {
        uint64_t cursor = node->change * ETDP_MAX_PARTS + writer.part - 1;

        if (cursor <= answer->header.to)
            continue;
        if (answer->size + size > etdp_routed_room(answer->route->n_hops)) {
            if (answer->n_sent == REPLIES_PER_REQUEST - 1)
                return false;
            send_answer(answer, now);
        }
        memcpy(answer->bytes + answer->size, bytes, size);
        answer->size += size;
        answer->header.to = cursor;
    }
    return true;
}

static const struct map_node *first_since(const struct map *map, uint64_t cursor)
{
    const struct map_node *first = NULL;
    const struct map_node *node;

    TAILQ_FOREACH_REVERSE(node, &map->by_age, map_nodes, by_age)
    {
        if (!node->links || node->change < cursor / ETDP_MAX_PARTS)
            break;
        first = node;
    }
    return first;
}

static void answer_request(struct exchange *exchange, const struct etdp_route *back, struct header request,
                           uint64_t now)
{
    struct etdp_tree tree = exchange->etdp->tree;
    bool is_for_us = request.to == tree.boot;
    uint64_t from = is_for_us ? request.from : 0;
    struct answer answer = {exchange, back, {.from = from, .to = from}, .size = HEADER_SIZE};

    for (const struct map_node *node = is_for_us ? first_since(exchange->map, from) : NULL;
         node && !answer.header.has_more; node = TAILQ_NEXT(node, by_age)) {
        if (etdp_tree_equals(node->summary.tree, tree))
            answer.header.has_more = !add_node(&answer, node, now);
    }
    send_answer(&answer, now);
}

/* NULL if there are too many. */
static struct exchange_peer *meet(struct exchange *exchange, struct etdp_tree tree, uint64_t now)
{
    struct exchange_peer *peer = exchange->peers;

    while (peer < exchange->peers + exchange->n_peers && peer->tree.root != tree.root)
        peer++;
    if (peer == exchange->peers + EXCHANGE_MAX_PEERS)
        return NULL;
    if (peer == exchange->peers + exchange->n_peers) {
        exchange->n_peers++;
        *peer = (struct exchange_peer){.tree = tree};
    } else if (peer->tree.boot != tree.boot) {
        *peer = (struct exchange_peer){.tree = tree};
    }
    peer->heard_at = now;
    return peer;
}

static bool take_reply(struct exchange *exchange, struct exchange_peer *peer, struct header reply,
                       struct reader records, uint64_t now)
{
    struct etdp_tenant *tenant = exchange->etdp->tenant;
    struct etdp_record record;

    while (records.left > 0) {
        if (!etdp_record_read(&records, &record))
            return false;
        tenant->on_record(tenant, &record, now);
    }
    peer->answered_at = now;
    if (reply.from <= peer->cursor && reply.to > peer->cursor) {
        peer->cursor = reply.to;
        if (reply.has_more)
            ask_peer(exchange, peer, &peer->route, now);
    }
    return true;
}

bool exchange_receive(struct exchange *exchange, const struct etdp_routed_message *routed, uint64_t now)
{
    struct reader content = routed->content;
    struct exchange_peer *peer;
    struct header header;

    header.sender.root = read_be(&content, ETDP_ID_SIZE);
    header.sender.boot = read_u32(&content);
    header.from = read_u64(&content);
    header.to = read_u64(&content);
    header.has_more = read_u8(&content) & 1;
    if (content.overrun || routed->back.n_hops == 0)
        return false;
    if (header.sender.root == exchange->etdp->tree.root)
        return true;
    peer = meet(exchange, header.sender, now);
    if (!peer) {
        exchange->etdp->counters.drops[ETDP_DROP_TABLE_FULL]++;
        return true;
    }
    peer->route = routed->back;
    if (routed->kind == ETDP_ROUTED_MAP_REPLY)
        return take_reply(exchange, peer, header, content, now);
    if (token_bucket_take(&exchange->requests, 1, now))
        answer_request(exchange, &routed->back, header, now);
    else
        exchange->etdp->counters.drops[ETDP_DROP_OVER_RATE]++;
    return true;
}

static void poll_peer(struct exchange *exchange, struct exchange_peer *peer, const struct view *view,
                      uint64_t now)
{
    const struct view_node *node = view_find(view, peer->tree.root);
    struct etdp_route route = {0};

    ask_peer(exchange, peer, node && view_prepend_path(view, node, &route) ? &route : &peer->route, now);
    peer->ask_at = now + (now - peer->answered_at > 2 * POLL_NS ? QUICK_POLL_NS : POLL_NS);
}

static uint64_t poll_peers(struct exchange *exchange, const struct view *view, uint64_t now)
{
    uint64_t deadline = CLOCK_NEVER;

    for (unsigned i = exchange->n_peers; i-- > 0;) {
        struct exchange_peer *peer = &exchange->peers[i];

        if (now - peer->heard_at > PEER_PATIENCE_NS) {
            *peer = exchange->peers[--exchange->n_peers];
            continue;
        }
        if (now >= peer->ask_at)
            poll_peer(exchange, peer, view, now);
        deadline = MIN(deadline, peer->ask_at);
    }
    return deadline;
}

static bool is_peer(const struct exchange *exchange, uint64_t root)
{
    for (unsigned i = 0; i < exchange->n_peers; i++) {
        if (exchange->peers[i].tree.root == root)
            return true;
    }
    return false;
}

static void probe(struct exchange *exchange, const struct view *view, uint64_t now)
{
    for (unsigned i = 0; i < MIN(view->n_borders, BORDERS_PER_POLL); i++) {
        struct view_border border = view->borders[exchange->next_border++ % view->n_borders];
        struct etdp_route route = {1, {border.port}};

        if (view_prepend_path(view, &view->nodes[border.node], &route))
            ask(exchange, &route, (struct header){0}, now);
    }
}

/* A root that has been silent for a while leaves no border behind, as long as its records last. */
static void probe_lost_roots(struct exchange *exchange, const struct view *view, uint64_t now)
{
    uint64_t asked = view->nodes[0].summary.id;
    unsigned n_asked = 0;

    for (const struct view_node *node = view->nodes;
         node < view->nodes + view->n_nodes && n_asked < BORDERS_PER_POLL; node++) {
        struct etdp_route route;

        if (view_is_own(view, node) || node->summary.tree.root == asked ||
            is_peer(exchange, node->summary.tree.root))
            continue;
        route.n_hops = 0;
        asked = node->summary.tree.root;
        n_asked++;
        if (view_prepend_path(view, node, &route))
            ask(exchange, &route, (struct header){0}, now);
    }
}

uint64_t exchange_run(struct exchange *exchange, const struct view *view, uint64_t now)
{
    uint64_t deadline = poll_peers(exchange, view, now);

    if (view->n_borders == 0 && view->n_foreign == 0) {
        exchange->probe_at = 0;
        return deadline;
    }
    /* Not at once: most borders are with nodes whose reports are on their way. */
    if (exchange->probe_at != 0 && now >= exchange->probe_at) {
        probe(exchange, view, now);
        probe_lost_roots(exchange, view, now);
    }
    if (now >= exchange->probe_at)
        exchange->probe_at = now + POLL_NS;
    return MIN(deadline, exchange->probe_at);
}
