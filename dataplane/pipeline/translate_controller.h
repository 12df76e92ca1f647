/* The translator's packet-ins, and the pausing of a packet. */
#pragma once

#include "pipeline/translation.h"

/* For an output to the controller. */
void translate_controller_output(struct translation *translation, struct delivery delivery);

/* For the controller action. One that pauses ends the innermost scope. */
void translate_controller(struct translation *translation, const struct action *action);

/* Sends the packet to those controllers that have asked for such packets, or else drops it for that reason.
 */
void translate_exception(struct translation *translation, enum packet_in_reason reason,
                         uint16_t controller_id, enum drop drop);
