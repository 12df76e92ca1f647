#include "openflow/server/holding.h"

#include <netinet/in.h>

#include "lib/fair_share.h"
#include "lib/memory.h"
#include "lib/timer.h"
#include "openflow/server/packet_in_messages.h"
#include "pipeline/frame.h"
#include "pipeline/ingress.h"
#include "pipeline/parse.h"
#include "pipeline/parse_extensions.h"

#define MAX_HELD_FLOWS 4096
#define BUDGET ((size_t)32 << 20)
#define MAX_REMINDERS 3

/* Released at a time, so that the ports and the mbufs keep up. */
#define RELEASED_PER_STEP 256
#define STEP_PAUSE_MS 1

struct held_flow {
    struct hash_link link;
    TAILQ_ENTRY(held_flow) siblings;
    struct flow_key key;
    uint8_t table;
    bool is_answered;
    unsigned n_reminders;
    uint64_t deadline_ns;
    struct action *actions; /* of the packet-out that answered; NULL if a flow entry did */
    unsigned n_actions;
    size_t held;
    STAILQ_HEAD(, packet_in) packets;
};

TAILQ_HEAD(held_flows, held_flow);

struct holding {
    struct switch_state *state;
    unsigned patience_ms;
    struct hash_set by_headers;
    struct held_flows waiting; /* by deadline */
    struct held_flows answered;
    size_t held;
    bool tables_have_changed;
    struct event *next_step;
    struct event *next_deadline;
};

/* Takes over the packet, which has been parsed into a key that was all zeros. */
static struct flow_key key_of(struct packet *packet)
{
    struct flow_key key = packet->key;

    if (key.ip_proto == IPPROTO_ICMP || key.ip_proto == IPPROTO_ICMPV6)
        key.transport[ICMP_CHECKSUM_OFFSET] = key.transport[ICMP_CHECKSUM_OFFSET + 1] = 0;
    rte_pktmbuf_free(packet->mbuf);
    return key;
}

/* What a packet-out's frame alone can tell. */
static struct flow_key headers_of(struct flow_key key)
{
    field_copy_context(&key, &(struct flow_key){0});
    return key;
}

static uint64_t hash_headers(const struct flow_key *key)
{
    struct flow_key headers = headers_of(*key);

    return hash_bytes(hash_seed, headers.bytes, sizeof headers.bytes);
}

/* Whether a conjunction may match there, which a plain lookup cannot tell. */
static bool has_clauses(const struct holding *holding, unsigned table)
{
    return OBSERVE(&holding->state->datapath->fabric.tables->flow_tables[table].clauses.view) != NULL;
}

static bool tables_have_answer(const struct holding *holding, unsigned table, const struct flow_key *key)
{
    uint32_t rule;

    if (has_clauses(holding, table))
        return true; /* the pipeline will find out */
    classifier_lookup(&holding->state->datapath->fabric.tables->flow_tables[table].classifier, &key, 1,
                      &rule);
    return rule && !program_only_asks_controller(rule_payload(rule));
}

static struct packet_in *take_oldest(struct holding *holding, struct held_flow *flow)
{
    struct packet_in *packet_in = STAILQ_FIRST(&flow->packets);

    if (packet_in) {
        STAILQ_REMOVE_HEAD(&flow->packets, siblings);
        flow->held -= packet_in->item.cost;
        holding->held -= packet_in->item.cost;
    }
    return packet_in;
}

static void forget(struct holding *holding, struct held_flows *list, struct held_flow *flow)
{
    for (struct packet_in *packet_in; (packet_in = take_oldest(holding, flow));) {
        count_add(&datapath_control_pipeline(holding->state->datapath)->drops[DROP_HOLD_EXPIRED], 1);
        free(packet_in);
    }
    TAILQ_REMOVE(list, flow, siblings);
    hash_set_remove(&holding->by_headers, &flow->link);
    free(flow->actions);
    free(flow);
}

static void start_waiting(struct holding *holding, struct held_flow *flow)
{
    flow->deadline_ns = clock_now_ns() + holding->patience_ms * NS_PER_MS;
    TAILQ_INSERT_TAIL(&holding->waiting, flow, siblings);
    timer_start_if_idle(holding->next_deadline, holding->patience_ms);
}

static void mark_answered(struct holding *holding, struct held_flow *flow)
{
    flow->is_answered = true;
    TAILQ_REMOVE(&holding->waiting, flow, siblings);
    TAILQ_INSERT_TAIL(&holding->answered, flow, siblings);
    timer_start_if_idle(holding->next_step, 0);
}

static void release(struct holding *holding, const struct held_flow *flow, struct packet_in *packet_in)
{
    struct datapath *datapath = holding->state->datapath;
    struct action_list actions = {flow->actions, flow->n_actions};

    /* The actions' groups are looked up anew, since one may have gone. */
    if (flow->actions && !tables_have_answer(holding, flow->table, &flow->key) &&
        tables_resolve(datapath->fabric.tables, actions) == ACCEPTED)
        datapath_send(datapath, packet_in->frame, packet_in->size, &packet_in->context, actions);
    else
        datapath_resume(datapath, packet_in);
    free(packet_in);
}

static void look_for_answers(struct holding *holding)
{
    for (struct held_flow *flow = TAILQ_FIRST(&holding->waiting), *next; flow; flow = next) {
        next = TAILQ_NEXT(flow, siblings);
        if (tables_have_answer(holding, flow->table, &flow->key))
            mark_answered(holding, flow);
    }
}

static void on_step(int fd, short events, void *context)
{
    struct holding *holding = context;
    unsigned allowance = RELEASED_PER_STEP;

    if (holding->tables_have_changed)
        look_for_answers(holding);
    holding->tables_have_changed = false;
    for (struct held_flow *flow = TAILQ_FIRST(&holding->answered), *next; flow; flow = next) {
        next = TAILQ_NEXT(flow, siblings);
        for (; allowance > 0 && flow->held > 0; allowance--)
            release(holding, flow, take_oldest(holding, flow));
        if (flow->held == 0)
            forget(holding, &holding->answered, flow);
    }
    if (allowance == 0)
        timer_restart(holding->next_step, STEP_PAUSE_MS);
}

static void on_deadline(int fd, short events, void *context)
{
    struct holding *holding = context;
    uint64_t now = clock_now_ns();

    look_for_answers(holding);
    for (struct held_flow *flow = TAILQ_FIRST(&holding->waiting), *next; flow; flow = next) {
        next = TAILQ_NEXT(flow, siblings);
        if (flow->deadline_ns > now) {
            timer_restart(holding->next_deadline, howmany(flow->deadline_ns - now, NS_PER_MS));
            return;
        }
        if (flow->held == 0 || flow->n_reminders++ == MAX_REMINDERS) {
            forget(holding, &holding->waiting, flow);
            continue;
        }
        packet_in_messages_deliver(holding->state, take_oldest(holding, flow));
        TAILQ_REMOVE(&holding->waiting, flow, siblings);
        start_waiting(holding, flow);
    }
}

static struct held_flow *find(const struct holding *holding, unsigned table, const struct flow_key *key)
{
    uint64_t hash = hash_headers(key);

    HASH_SET_FOREACH_WITH_HASH (link, &holding->by_headers, hash) {
        struct held_flow *flow = CONTAINER_OF(link, struct held_flow, link);

        if (flow->table == table && memcmp(flow->key.bytes, key->bytes, sizeof key->bytes) == 0)
            return flow;
    }
    return NULL;
}

static void admit_first(struct holding *holding, struct packet_in *packet_in, const struct flow_key *key)
{
    uint8_t table = packet_in->table;
    struct held_flow *flow;

    /* It may have been on its way here while the answer came. */
    if (tables_have_answer(holding, table, key)) {
        datapath_resume(holding->state->datapath, packet_in);
        free(packet_in);
        return;
    }
    if (!packet_in_messages_deliver(holding->state, packet_in) || holding->by_headers.count == MAX_HELD_FLOWS)
        return;
    flow = memory_zeroed(sizeof *flow);
    flow->key = *key;
    flow->table = table;
    STAILQ_INIT(&flow->packets);
    hash_set_insert(&holding->by_headers, &flow->link, hash_headers(key));
    start_waiting(holding, flow);
}

void holding_admit(struct holding *holding, struct packet_in *packet_in)
{
    struct held_flow *flow;
    struct packet packet;
    struct flow_key key;

    if (!packet_in->can_resume || has_clauses(holding, packet_in->table) ||
        !ingress_restore(datapath_control_pipeline(holding->state->datapath), packet_in, &packet)) {
        packet_in_messages_deliver(holding->state, packet_in);
        return;
    }
    key = key_of(&packet);
    flow = find(holding, packet_in->table, &key);
    if (!flow) {
        admit_first(holding, packet_in, &key);
    } else if (fair_share_admits(packet_in->item.cost, flow->held, holding->held, BUDGET)) {
        STAILQ_INSERT_TAIL(&flow->packets, packet_in, siblings);
        flow->held += packet_in->item.cost;
        holding->held += packet_in->item.cost;
    } else {
        packet_in_messages_deliver(holding->state, packet_in);
    }
}

void holding_note_flow_change(struct holding *holding)
{
    if (TAILQ_EMPTY(&holding->waiting) || holding->tables_have_changed)
        return;
    holding->tables_have_changed = true;
    timer_start_if_idle(holding->next_step, 0);
}

void holding_note_packet_out(struct holding *holding, const uint8_t *frame, size_t size, uint16_t in_port,
                             struct action_list actions)
{
    struct packet packet = {0};
    struct flow_key headers;
    struct rte_mbuf *mbuf;
    uint64_t hash;

    if (TAILQ_EMPTY(&holding->waiting) ||
        !(mbuf = frame_create(holding->state->datapath->fabric.pool, frame, size)))
        return;
    packet_init(&packet, mbuf, 0);
    parse_frame(&packet, PARSE_ALL);
    if (OBSERVE(&holding->state->datapath->fabric.tables->parse_need.depth) == PARSE_EXTENDED)
        parse_extensions(&packet); /* as ingress_restore() has for the held packets */
    headers = key_of(&packet);
    hash = hash_headers(&headers);
    HASH_SET_FOREACH_WITH_HASH (link, &holding->by_headers, hash) {
        struct held_flow *flow = CONTAINER_OF(link, struct held_flow, link);
        struct flow_key its_headers = headers_of(flow->key);

        if (flow->is_answered || memcmp(its_headers.bytes, headers.bytes, sizeof headers.bytes) != 0 ||
            (port_number_is_physical(in_port) && in_port != be16toh(flow->key.in_port)))
            continue;
        flow->actions = memory_resize(NULL, actions.count * sizeof *actions.items);
        flow->n_actions = actions.count;
        memcpy(flow->actions, actions.items, actions.count * sizeof *actions.items);
        mark_answered(holding, flow);
    }
}

struct holding *holding_create(struct event_base *loop, struct switch_state *state, unsigned patience_ms)
{
    struct holding *holding = memory_zeroed(sizeof *holding);

    holding->state = state;
    holding->patience_ms = patience_ms;
    TAILQ_INIT(&holding->waiting);
    TAILQ_INIT(&holding->answered);
    holding->next_step = memory_checked(evtimer_new(loop, on_step, holding));
    holding->next_deadline = memory_checked(evtimer_new(loop, on_deadline, holding));
    return holding;
}

void holding_destroy(struct holding *holding)
{
    TAILQ_CONCAT(&holding->waiting, &holding->answered, siblings);
    for (struct held_flow *flow = TAILQ_FIRST(&holding->waiting), *next; flow; flow = next) {
        next = TAILQ_NEXT(flow, siblings);
        forget(holding, &holding->waiting, flow);
    }
    event_free(holding->next_step);
    event_free(holding->next_deadline);
    free(holding);
}
