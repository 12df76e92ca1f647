#include "daemon/packet_accounting.h"

struct frame_accounts packet_accounting_count_frames(const struct switch_state *state)
{
    const struct port_list *ports = datapath_ports(state->datapath);
    struct port_statistics sum = *port_manager_departed(state->datapath->ports);

    for (unsigned i = 0; i < ports->count; i++)
        switch_port_add_statistics(switch_port_of(ports->ports[i]), &sum);
    return (struct frame_accounts){.received = sum.received.packets,
                                   .receive_drops = sum.receive_drops,
                                   .sent = sum.sent.packets,
                                   .packet_ins = state->n_packet_ins,
                                   .packet_outs = state->n_packet_outs};
}

static void add_pool(struct rte_mempool *pool, void *context)
{
    struct mbuf_accounts *accounts = context;

    accounts->total += pool->size;
    accounts->free += rte_mempool_avail_count(pool);
}

struct mbuf_accounts packet_accounting_count_mbufs(const struct datapath *datapath)
{
    const struct workers *workers = port_manager_workers(datapath->ports);
    struct mbuf_accounts accounts = {.posted = workers_count_posted(workers),
                                     .passing = workers_count_passing(workers)};

    rte_mempool_walk(add_pool, &accounts);
    return accounts;
}
