#include "pipeline/pipeline.h"

#include "pipeline/capture.h"
#include "pipeline/execute.h"
#include "pipeline/frame.h"
#include "pipeline/metering.h"
#include "pipeline/parse.h"
#include "runtime/memory.h"

/* Packets are listed by their keys, which is the form that the classifier takes. */
struct packet_list {
    const struct flow_key *keys[BURST];
    unsigned count;
};

static inline struct packet *packet_of(const struct flow_key *key)
{
    return CONTAINER_OF(key, struct packet, key);
}

struct pipeline *pipeline_create(struct fabric *fabric, unsigned lane)
{
    struct pipeline *pipeline = memory_aligned(sizeof *pipeline);

    pipeline->fabric = fabric;
    pipeline->ports = fabric->ports;
    pipeline->counters = fabric->tables->counters[lane];
    pipeline->lane = lane;
    return pipeline;
}

const char *pipeline_drop_name(enum drop reason)
{
#define DROP_NAME(constant, name) [DROP_##constant] = (name),
    static const char *const names[] = {DROPS(DROP_NAME)};

    return names[reason];
}

static void run_action_set(struct pipeline *pipeline, struct packet *packet)
{
    size_t column = packet - pipeline->packets;
    struct action merged[ACTION_SLOTS];
    struct routine routine;
    struct action_set set;

    packet->flags |= PACKET_IN_SET;
    if (packet->n_written == 1) {
        execute_to_the_end(pipeline, packet, &pipeline->written[0][column]->set);
        return;
    }
    set.filled = 0;
    for (unsigned i = 0; i < packet->n_written; i++)
        action_set_write(&set, pipeline->written[i][column]->set.actions);
    routine = routine_compile(action_set_flatten(&set, merged));
    execute_to_the_end(pipeline, packet, &routine);
}

/* True if the packet goes on to its `next_table`. */
static ALWAYS_INLINE bool run_program(struct pipeline *pipeline, struct packet *packet,
                                      const struct program *program)
{
    const struct instructions *instructions = &program->instructions;
    unsigned effects = instructions->effects;

    if (UNLIKELY(effects & EFFECT_METER)) {
        if (!metering_apply(pipeline, packet, instructions->meter))
            return false;
        effects &= ~EFFECT_METER;
    }
    if (!execute(pipeline, packet, &program->apply, (effects | packet->n_written) == 0))
        return false;
    if (effects & EFFECT_CLEAR)
        packet->n_written = 0;
    if (effects & EFFECT_WRITE)
        pipeline->written[packet->n_written++][packet - pipeline->packets] = program;
    if (effects & EFFECT_METADATA)
        packet->key.metadata ^= (packet->key.metadata ^ instructions->metadata) & instructions->metadata_mask;
    if (effects & EFFECT_GOTO) {
        packet->next_table = instructions->next_table;
        return true;
    }
    run_action_set(pipeline, packet);
    return false;
}

static void forward_normally(struct pipeline *pipeline, struct packet *packet)
{
    parse_frame(packet, PARSE_LINK);
    output_to_reserved(pipeline, packet, PORT_NORMAL, 0);
}

static void miss(struct pipeline *pipeline, struct packet *packet)
{
    count_add(&pipeline->counters->by_table[pipeline->table].misses, 1);
    if (pipeline->table == 0 && OBSERVE(&pipeline->fabric->mode) != FORWARD_BY_TABLES)
        forward_normally(pipeline, packet);
    else if (UNLIKELY(pipeline_reports(pipeline, PACKET_IN_UNMATCHED)))
        packet_in_for_exception(pipeline, packet, PACKET_IN_UNMATCHED);
    else
        pipeline_drop(pipeline, packet->mbuf, DROP_TABLE_MISS);
}

static bool are_all_equal(const uint32_t *rules, unsigned n)
{
    uint32_t difference = 0;

    for (unsigned i = 0; i < n; i++)
        difference |= rules[i] ^ rules[0];
    return difference == 0;
}

/* Counts the packets for their rules, and fetches each one's program. A miss goes through as rule 0,
 * whose counter nobody reads and which has no program. */
static void charge_rules(struct counter *counters, const struct packet_list *list, unsigned n,
                         const uint32_t *found, const struct program **programs)
{
    const struct arena rules = rule_arena;

    if (are_all_equal(found, n)) {
        const struct program *program = found[0] ? OBSERVE(&rule_at(found[0])->payload) : NULL;
        uint64_t bytes = 0;

        for (unsigned i = 0; i < n; i++) {
            bytes += packet_of(list->keys[i])->length;
            programs[i] = program;
        }
        counter_add(&counters[found[0]], n, bytes);
        return;
    }
    for (unsigned i = 0; i < n; i++) {
        programs[i] = OBSERVE(&((const struct rule *)arena_at(&rules, found[i]))->payload);
        __builtin_prefetch(programs[i]);
        __builtin_prefetch(&counters[found[i]], 1);
    }
    for (unsigned i = 0; i < n; i++)
        counter_add(&counters[found[i]], 1, packet_of(list->keys[i])->length);
}

/* The commonest outcome of a filtering table, for a whole burst at once. */
static bool pass_all_on(const struct packet_list *list, unsigned n, const struct program *const *programs)
{
    const struct program *first = programs[0];
    uintptr_t difference = 0;
    uint8_t next_table;

    if (!first || first->apply.steps || first->instructions.effects != EFFECT_GOTO)
        return false;
    for (unsigned i = 0; i < n; i++)
        difference |= (uintptr_t)programs[i] ^ (uintptr_t)first;
    if (difference)
        return false;
    next_table = first->instructions.next_table;
    for (unsigned i = 0; i < n; i++)
        packet_of(list->keys[i])->next_table = next_table;
    return true;
}

/* Leaves in the list the packets that go on. True if they all go to the same table. */
static bool run_table(struct pipeline *pipeline, struct packet_list *list)
{
    const unsigned n = list->count;
    const struct program *programs[BURST];
    uint32_t found[BURST];
    const struct flow_key **going_on = list->keys;
    unsigned tables_next = 0; /* the bits set in any next table's number, and above them those clear in any */

    classifier_lookup(&pipeline->fabric->tables->flow_tables[pipeline->table].classifier, list->keys, n,
                      found);
    count_add(&pipeline->counters->by_table[pipeline->table].lookups, n);
    charge_rules(pipeline->counters->by_rule, list, n, found, programs);
    if (pass_all_on(list, n, programs))
        return true;
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = packet_of(list->keys[i]);

        packet->rule = found[i];
        if (UNLIKELY(!programs[i])) {
            miss(pipeline, packet);
        } else if (run_program(pipeline, packet, programs[i])) {
            *going_on++ = &packet->key;
            tables_next |= packet->next_table | (packet->next_table ^ UINT8_MAX) << 8;
        }
    }
    list->count = going_on - list->keys;
    return (tables_next & tables_next >> 8) == 0;
}

/* Leaves in `ready` the packets for the lowest table, and the others in `waiting`. */
static void pick_lowest_table(struct packet_list *ready, struct packet_list *waiting)
{
    unsigned n = waiting->count;
    unsigned lowest = N_TABLES;

    for (unsigned i = 0; i < ready->count; i++)
        waiting->keys[n++] = ready->keys[i];
    for (unsigned i = 0; i < n; i++)
        lowest = MIN(lowest, packet_of(waiting->keys[i])->next_table);
    ready->count = waiting->count = 0;
    for (unsigned i = 0; i < n; i++) {
        struct packet_list *list = packet_of(waiting->keys[i])->next_table == lowest ? ready : waiting;

        list->keys[list->count++] = waiting->keys[i];
    }
}

/* A goto only leads forward, so taking the lowest table first visits each at most once. */
static void walk_tables(struct pipeline *pipeline, struct packet_list *ready)
{
    struct packet_list waiting;

    waiting.count = 0;
    while (ready->count > 0) {
        pipeline->table = packet_of(ready->keys[0])->next_table;
        if (!run_table(pipeline, ready) || waiting.count > 0)
            pick_lowest_table(ready, &waiting);
    }
}

static ALWAYS_INLINE void admit(enum parse_depth depth, struct pipeline *pipeline, struct port *port,
                                struct rte_mbuf **frames, unsigned n, struct packet_list *list)
{
    struct port_lane *lane = &port->lanes[pipeline->lane];
    struct packet *packet = pipeline->packets;
    const uint16_t in_port = port->number;
    unsigned n_admitted = 0;
    uint64_t bytes = 0;

    for (unsigned i = 0; depth != PARSE_NOTHING && i < n; i++)
        __builtin_prefetch(rte_pktmbuf_mtod(frames[i], void *));
    for (unsigned i = 0; i < n; i++) {
        struct rte_mbuf *frame = frames[i];

        bytes += frame->pkt_len;
        if (UNLIKELY(frame->data_len < ETH_HLEN)) {
            count_add(&lane->malformed, 1);
            pipeline_drop(pipeline, frame, DROP_RUNT);
            continue;
        }
        packet_init(packet, frame, in_port);
        if (depth != PARSE_NOTHING && UNLIKELY(!parse_frame_quickly(packet, depth)))
            count_add(&lane->malformed, 1);
        list->keys[n_admitted++] = &packet++->key;
    }
    list->count = n_admitted;
    counter_add(&lane->received, n, bytes);
}

static void refuse(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    struct port_lane *lane = &port->lanes[pipeline->lane];

    for (unsigned i = 0; i < n; i++) {
        counter_add(&lane->received, 1, frames[i]->pkt_len);
        pipeline_drop(pipeline, frames[i], DROP_NO_RECEIVE);
    }
    count_add(&lane->receive_drops, n);
}

static void drop_fragments(struct pipeline *pipeline, struct packet_list *list)
{
    unsigned n = list->count;

    list->count = 0;
    for (unsigned i = 0; i < n; i++) {
        struct packet *packet = packet_of(list->keys[i]);

        if (packet->ip_traits & IP_FRAGMENT)
            pipeline_drop(pipeline, packet->mbuf, DROP_FRAGMENT);
        else
            list->keys[list->count++] = &packet->key;
    }
}

void pipeline_receive(struct pipeline *pipeline, struct port *port, struct rte_mbuf **frames, unsigned n)
{
    const struct fabric *fabric = pipeline->fabric;
    unsigned depth = OBSERVE(&fabric->tables->parse_need.depth);
    bool drops_fragments = OBSERVE(&fabric->drops_fragments);
    struct packet_list list;

    pipeline->now_ns = 0;
    if (UNLIKELY(OBSERVE(&port->is_captured)))
        capture_frames(pipeline->fabric, port, false, frames, n);
    if (UNLIKELY(OBSERVE(&port->config) & (PORT_CONFIG_DOWN | PORT_CONFIG_NO_RECEIVE))) {
        refuse(pipeline, port, frames, n);
        return;
    }
    depth = drops_fragments ? PARSE_ALL : MAX(depth, port->least_depth);
    if (depth == PARSE_NOTHING)
        admit(PARSE_NOTHING, pipeline, port, frames, n, &list);
    else if (depth == PARSE_LINK)
        admit(PARSE_LINK, pipeline, port, frames, n, &list);
    else
        admit(PARSE_ALL, pipeline, port, frames, n, &list);

    if (UNLIKELY(drops_fragments))
        drop_fragments(pipeline, &list);
    if (UNLIKELY(OBSERVE(&fabric->mode) == FORWARD_ALL_NORMALLY)) {
        for (unsigned i = 0; i < list.count; i++)
            forward_normally(pipeline, packet_of(list.keys[i]));
    } else {
        walk_tables(pipeline, &list);
    }
    output_flush(pipeline);
}

void pipeline_packet_out(struct pipeline *pipeline, struct rte_mbuf *frame, uint16_t in_port,
                         struct action_list actions)
{
    struct routine routine = routine_compile(actions);
    struct packet packet = {0};

    pipeline->now_ns = 0;
    packet_init(&packet, frame, in_port);
    parse_frame(&packet, PARSE_ALL);
    execute_to_the_end(pipeline, &packet, &routine);
    output_flush(pipeline);
}

void pipeline_submit(struct pipeline *pipeline, const struct packet *packet)
{
    struct packet_list list = {.keys = {&pipeline->packets[0].key}, .count = 1};

    pipeline->packets[0] = *packet;
    pipeline->packets[0].length = packet->mbuf->pkt_len;
    walk_tables(pipeline, &list);
}

bool pipeline_restore(struct pipeline *pipeline, const struct packet_in *packet_in, struct packet *packet)
{
    struct rte_mbuf *frame = frame_create(pipeline->fabric->pool, packet_in->frame, packet_in->size);

    if (!frame)
        return false;
    memset(packet, 0, sizeof *packet);
    packet_init(packet, frame, packet_in->in_port);
    packet->key.metadata = packet_in->metadata;
    packet->key.tunnel_id = packet_in->tunnel_id;
    packet->next_table = packet_in->table;
    parse_frame(packet, PARSE_ALL);
    return true;
}

void pipeline_resume(struct pipeline *pipeline, const struct packet *packet)
{
    pipeline->now_ns = 0;
    pipeline_submit(pipeline, packet);
    output_flush(pipeline);
}
