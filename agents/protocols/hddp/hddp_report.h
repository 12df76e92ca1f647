/* What a device tells one of Knit's askers once in each round: its details and its attached devices. For the
 * engine's own files.
 *
 * What does not fit in an ordinary reply goes in sealed replies that list only the device itself. Every
 * release passes those on unchanged, and an asker that skips their notes learns no link from them. */
#pragma once

#include "protocols/hddp/hddp_state.h"

/* Adds the details to a reply if they are short and fit, and otherwise returns false. */
bool hddp_report_add_details(const struct hddp *hddp, struct hddp_frame *reply);

/* Sends the attached devices, and the details too if asked. `blank` is an addressed reply without notes. */
void hddp_report_send(struct hddp *hddp, struct hddp_port *port, const struct hddp_frame *blank,
                      bool with_details, uint64_t now);
