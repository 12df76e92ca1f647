/* Rounds and reports. The root starts a round each period. A node that hears of one from its parent sends a
 * topoRequest on every other port, waits for the answers and for its children's reports, and then sends all
 * of them up with its own. A change is reported without waiting. */
#pragma once

#include "protocols/etdp/etdp_state.h"

void etdp_round_advance(struct etdp *etdp, uint64_t now);

/* Records that a neighbour has sent, and that have been checked. */
void etdp_round_take_records(struct etdp *etdp, struct reader records, bool is_urgent, uint64_t now);

/* As etdp_reports_settle(). What was lost is sent again without waiting for the round. */
void etdp_round_resend(struct etdp *etdp, uint64_t serial, bool is_answer);

static inline bool etdp_round_is_open(const struct etdp *etdp)
{
    return etdp->round_is_due || etdp->is_collecting;
}
