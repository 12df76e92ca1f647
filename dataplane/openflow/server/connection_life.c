#include "openflow/server/connection_life.h"

#include "lib/memory.h"
#include "openflow/server/async_messages.h"
#include "openflow/server/bundles.h"
#include "openflow/server/flow_monitors.h"
#include "openflow/server/packet_in_backlog.h"

struct connection *connection_life_open(struct switch_state *state, struct channel *channel,
                                        const struct target *target)
{
    struct connection *connection = memory_zeroed(sizeof *connection);

    *connection = (struct connection){.state = state,
                                      .channel = channel,
                                      .target = target,
                                      .version = channel_version(channel),
                                      .role = OFPCR_ROLE_EQUAL};
    async_messages_set_defaults(connection);
    LIST_INSERT_HEAD(&state->connections, connection, siblings);
    connection_note_wishes(state);
    return connection;
}

void connection_life_close(struct connection *connection)
{
    LIST_REMOVE(connection, siblings);
    connection_note_wishes(connection->state);
    bundles_discard_all(connection);
    flow_monitors_release(connection);
    packet_in_backlog_release(connection);
    free(connection->table_features.bytes);
    free(connection);
}

void connection_life_catch_up(struct connection *connection)
{
    packet_in_backlog_drain(connection);
    flow_monitors_resume(connection);
}
