#include "openflow/server/connection.h"

void connection_note_wishes(struct switch_state *state)
{
    const struct connection *connection;
    unsigned reasons = 0;

    LIST_FOREACH (connection, &state->connections, siblings) {
        if (connection->controller_id == 0)
            reasons |= connection->notice_masks[NOTICE_PACKET_IN][connection->role != OFPCR_ROLE_SLAVE];
    }
    PUBLISH(&state->datapath->fabric.wanted_reasons, reasons);
}
