#include "rig.h"

#include <sys/mman.h>

#include "lib/memory.h"
#include "pipeline/frame.h"
#include "tables/action_check.h"
#include "tables/cascade.h"

#define SERIAL_OFFSET 26 /* the IPv4 source address */

struct fabric fabric;
struct pipeline *pipeline;
struct port ports[1 + N_PORTS];
uint64_t digests[N_FLOWS];
uint8_t last_ports[N_FLOWS];

static struct port_worker per_worker[1 + N_PORTS][N_WORKERS];

static void record(struct port *port, struct pipeline *from, struct rte_mbuf **frames, unsigned n)
{
    for (unsigned i = 0; i < n; i++) {
        uint32_t serial = frames[i]->hash.usr;

        digests[serial] += hash_bytes(port->number, rte_pktmbuf_mtod(frames[i], void *), frames[i]->data_len);
        last_ports[serial] = port->number;
    }
    rte_pktmbuf_free_bulk(frames, n);
}

int create_switch(void **state)
{
    struct error error;

    fabric = (struct fabric){tables_create(N_WORKERS), memory_reserve(sizeof(struct port_map)),
                             mac_table_create(), handoff_create(&error), pool};
    fabric.lessons = handoff_create(&error);
    fabric.ports->all = memory_zeroed(sizeof(struct port_list) + N_PORTS * sizeof(struct port *));
    memset(per_worker, 0, sizeof per_worker);
    for (unsigned n = 1; n <= N_PORTS; n++) {
        ports[n] = (struct port){
            .number = n, .live = true, .is_favoured = true, .per_worker = per_worker[n], .transmit = record};
        fabric.ports->by_number[n] = fabric.ports->all->ports[fabric.ports->all->count++] = &ports[n];
    }
    pipeline = pipeline_create(&fabric, 0);
    return 0;
}

int destroy_switch(void **state)
{
    pipeline_destroy(pipeline);
    free(fabric.ports->all);
    munmap(fabric.ports, sizeof *fabric.ports);
    handoff_destroy(fabric.packet_ins);
    handoff_destroy(fabric.lessons);
    mac_table_destroy(fabric.stations);
    cascade_destroy_tables(fabric.tables);
    return 0;
}

void set_live(unsigned port, bool live)
{
    ports[port].live = ports[port].is_favoured = live;
    version_advance(&fabric.tables->version);
}

void send_flows(unsigned n, unsigned burst)
{
    struct rte_mbuf *frames[BURST];
    uint8_t bytes[ETH_ZLEN] = {0};
    unsigned n_frames = 0;

    memset(digests, 0, n * sizeof *digests);
    memset(last_ports, 0, n);
    bytes_from_hex(
        "020000000002 020000000001 0800 4500 001c 0001 0000 0311 0000 00000000 0a000002 1111 2222 0008",
        bytes);
    for (unsigned serial = 0; serial < n; serial++) {
        store_be32(bytes + SERIAL_OFFSET, serial);
        frames[n_frames] = frame_create(pool, bytes, sizeof bytes);
        frames[n_frames++]->hash.usr = serial;
        if (n_frames == burst || serial == n - 1) {
            ingress_receive(pipeline, &ports[1], frames, n_frames);
            n_frames = 0;
        }
    }
}

struct action compiled(enum action_type type, uint32_t argument)
{
    struct action action = {.type = type, .argument = argument};

    assert_int_equal(action_check(&action), ACCEPTED);
    return action;
}

void apply_to_everything(struct action action)
{
    assert_int_equal(flow_add(fabric.tables, &(struct flow_spec){.instructions.apply = {&action, 1}}),
                     ACCEPTED);
}

void add_group(uint32_t id, enum group_type type, const uint16_t *weights)
{
    struct action outputs[3];
    struct bucket_spec buckets[3];

    for (unsigned i = 0; i < 3; i++) {
        outputs[i] = compiled(ACTION_OUTPUT, 2 + i);
        buckets[i] = (struct bucket_spec){weights[i], 2 + i, GROUP_ID_ANY, {&outputs[i], 1}};
    }
    assert_int_equal(group_table_add(&fabric.tables->groups, &(struct group_spec){id, type, 3, buckets}),
                     ACCEPTED);
}
