#include "openflow/server/flow_monitors.h"

#include "lib/memory.h"
#include "openflow/codec/match_codec.h"
#include "openflow/server/flow_dump.h"
#include "openflow/server/flow_messages.h"
#include "openflow/server/flow_updates.h"

#define MAX_MONITORS 128 /* of a connection; each change is compared with them all */

struct monitor {
    uint32_t id;
    uint16_t flags; /* OFPFMF_INITIAL is cleared by the next request */
    struct flow_filter filter;
};

struct flow_monitors {
    uint64_t paused_ns; /* 0 unless updates are paused */
    bool is_refreshing;
    uint64_t last_abbreviated; /* the number of that request */
    unsigned count;
    struct monitor items[MAX_MONITORS];
};

/* The flags of the monitors that cover the flow and have one of `wanted` and none of `unwanted`. */
static unsigned interest_in(const struct flow_monitors *monitors, const struct flow *flow, unsigned wanted,
                            unsigned unwanted)
{
    unsigned flags = 0;

    for (const struct monitor *monitor = monitors->items; monitor < monitors->items + monitors->count;
         monitor++) {
        if (monitor->flags & wanted && !(monitor->flags & unwanted) &&
            (monitor->filter.table == TABLE_ALL || monitor->filter.table == flow->table) &&
            flow_filter_selects(&monitor->filter, flow))
            flags |= monitor->flags;
    }
    return flags;
}

static void tell(struct connection *connection, const struct flow *flow, enum flow_event event)
{
    const struct switch_state *state = connection->state;
    struct flow_monitors *monitors = connection->monitors;
    bool is_own = state->request && state->request->connection == connection;
    unsigned flags = interest_in(monitors, flow, 1U << event, is_own ? 0 : OFPFMF_ONLY_OWN);
    bool abbreviates = is_own && !(flags & OFPFMF_NO_ABBREV);
    struct multipart_reply reply;

    /* A refresh makes up for additions and modifications, but could not for removals. */
    if (!flags || (monitors->paused_ns && event != FLOW_REMOVED) ||
        (abbreviates && monitors->last_abbreviated == state->request->number))
        return;
    flow_updates_start(&reply, connection);
    if (abbreviates) {
        monitors->last_abbreviated = state->request->number;
        flow_updates_add_abbreviated(&reply, state->request->xid);
    } else {
        flow_updates_add(&reply, flow, (enum ofp_flow_update_event)event, flags);
    }
    if (!monitors->paused_ns && !monitors->is_refreshing && channel_is_backlogged(connection->channel)) {
        const struct journal *journal = &state->datapath->fabric.tables->journal;

        /* A transaction's flows have all changed before the first is announced. */
        monitors->paused_ns = journal->is_open ? journal->opened_ns : clock_now_ns();
        flow_updates_finish_with(&reply, OFPFME_PAUSED);
    } else {
        multipart_finish(&reply);
    }
}

void flow_monitors_announce(struct switch_state *state, const struct flow *flow, enum flow_event event)
{
    struct connection *connection;

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (connection->monitors && channel_is_ready(connection->channel))
            tell(connection, flow, event);
    }
}

struct monitor_dump {
    struct flow_dump dump;
    struct flow_monitors *monitors;
    uint64_t since_ns;
};

static struct monitor_dump *create_dump(struct connection *connection,
                                        void (*add)(struct flow_dump *dump, const struct flow *flow))
{
    struct monitor_dump *dump = memory_zeroed(sizeof *dump);

    dump->dump.add = add;
    dump->dump.sends_each_step = true;
    dump->monitors = connection->monitors;
    return dump;
}

static void add_if_changed(struct flow_dump *dump, const struct flow *flow)
{
    const struct monitor_dump *refresh = (struct monitor_dump *)dump;
    bool is_new = flow->created_ns >= refresh->since_ns;
    unsigned flags;

    if (flow->changed_ns < refresh->since_ns)
        return;
    flags = interest_in(refresh->monitors, flow, is_new ? OFPFMF_ADD : OFPFMF_MODIFY, 0);
    if (flags)
        flow_updates_add(&dump->reply, flow, is_new ? OFPFME_ADDED : OFPFME_MODIFIED, flags);
}

static void finish_refresh(struct flow_dump *dump)
{
    ((struct monitor_dump *)dump)->monitors->is_refreshing = false;
    flow_updates_finish_with(&dump->reply, OFPFME_RESUMED);
}

void flow_monitors_resume(struct connection *connection)
{
    struct flow_monitors *monitors = connection->monitors;
    struct flow_filter everything = flow_filter_all();
    struct monitor_dump *refresh;

    if (!monitors || !monitors->paused_ns || channel_is_backlogged(connection->channel) ||
        channel_is_busy(connection->channel))
        return;
    refresh = create_dump(connection, add_if_changed);
    refresh->dump.finish = finish_refresh;
    refresh->since_ns = monitors->paused_ns;
    monitors->paused_ns = 0;
    monitors->is_refreshing = true;
    flow_updates_start(&refresh->dump.reply, connection);
    flow_dump_start(&refresh->dump, connection->state->datapath->fabric.tables, &everything);
}

static enum openflow_error read_monitor(struct reader *body, struct monitor *monitor, uint8_t *command)
{
    monitor->filter.out_port = flow_messages_read_out_port(body, OFP_VERSION_1_4);
    monitor->filter.out_group = read_u32(body);
    monitor->flags = read_u16(body);
    monitor->filter.table = read_u8(body);
    *command = read_u8(body);
    return match_read(body, &monitor->filter.match);
}

/* Nicira's in OpenFlow 1.0, and the ONF's in 1.3. Their flags are the standard's but for the last. */
static enum openflow_error read_extension(struct reader *body, uint8_t version, struct monitor *monitor)
{
    uint16_t match_size;

    monitor->flags = read_u16(body);
    if (monitor->flags & OFPFMF_ONLY_OWN)
        return REFUSED_MONITOR_BAD_FLAGS;
    read_bytes(body, version == OFP_VERSION_1_0 ? 0 : sizeof match_size); /* the match has it too */
    monitor->filter.out_port = flow_messages_read_out_port(body, version);
    monitor->filter.out_group = GROUP_ID_ANY;
    match_size = version == OFP_VERSION_1_0 ? read_u16(body) : 0;
    monitor->filter.table = read_u8(body);
    read_bytes(body, version == OFP_VERSION_1_0 ? 5 : 3);
    if (body->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    return version == OFP_VERSION_1_0 ? match_read_nxm(body, match_size, &monitor->filter.match, NULL, NULL)
                                      : match_read(body, &monitor->filter.match);
}

static enum openflow_error carry_out(struct flow_monitors *monitors, uint8_t command,
                                     const struct monitor *monitor)
{
    unsigned at = 0;

    while (at < monitors->count && monitors->items[at].id != monitor->id)
        at++;
    if (command > OFPFMC_DELETE)
        return REFUSED_MONITOR_BAD_COMMAND;
    if ((command == OFPFMC_ADD) != (at == monitors->count))
        return command == OFPFMC_ADD ? REFUSED_MONITOR_EXISTS : REFUSED_MONITOR_UNKNOWN;
    if (command == OFPFMC_DELETE) {
        monitors->items[at] = monitors->items[--monitors->count];
        return ACCEPTED;
    }
    if (monitor->flags & ~OFPFMF_ALL)
        return REFUSED_MONITOR_BAD_FLAGS;
    if (monitor->filter.table >= N_TABLES && monitor->filter.table != TABLE_ALL)
        return REFUSED_MONITOR_BAD_TABLE;
    if (at == MAX_MONITORS)
        return REFUSED_MONITOR_TOO_MANY;
    monitors->items[at] = *monitor;
    monitors->count += command == OFPFMC_ADD;
    return ACCEPTED;
}

static enum openflow_error read_command(struct request *request, struct flow_monitors *monitors)
{
    struct reader *body = &request->body;
    struct monitor monitor = {.id = read_u32(body)};
    uint8_t command = OFPFMC_ADD;

    RETURN_IF_REFUSED(request->experimenter ? read_extension(body, request->version, &monitor)
                                            : read_monitor(body, &monitor, &command));
    return carry_out(monitors, command, &monitor);
}

static void add_initial(struct flow_dump *dump, const struct flow *flow)
{
    unsigned flags = interest_in(((struct monitor_dump *)dump)->monitors, flow, OFPFMF_INITIAL, 0);

    if (flags)
        flow_updates_add(&dump->reply, flow, OFPFME_INITIAL, flags);
}

enum openflow_error flow_monitors_serve(struct request *request)
{
    struct connection *connection = request->connection;
    struct flow_monitors *changed = memory_zeroed(sizeof *changed);
    struct flow_filter everything = flow_filter_all();
    enum openflow_error of_error = ACCEPTED;
    struct monitor_dump *initial;

    if (connection->monitors)
        *changed = *connection->monitors;
    for (unsigned i = 0; i < changed->count; i++)
        changed->items[i].flags &= ~OFPFMF_INITIAL;
    while (!of_error && request->body.left > 0)
        of_error = read_command(request, changed);
    if (of_error) {
        free(changed);
        return of_error;
    }
    free(connection->monitors);
    connection->monitors = changed;
    initial = create_dump(connection, add_initial);
    multipart_start(&initial->dump.reply, request, OFPMP_FLOW_MONITOR);
    flow_dump_start(&initial->dump, request->tables,
                    changed->count == 1 ? &changed->items[0].filter : &everything);
    return ACCEPTED;
}

enum openflow_error flow_monitors_serve_cancel(struct request *request)
{
    struct flow_monitors *monitors = request->connection->monitors;
    struct monitor monitor = {.id = read_u32(&request->body)};

    return monitors ? carry_out(monitors, OFPFMC_DELETE, &monitor) : REFUSED_MONITOR_UNKNOWN;
}

void flow_monitors_release(struct connection *connection)
{
    free(connection->monitors);
}
