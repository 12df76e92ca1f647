/* Packets that wait in the switch while a controller, which was sent only their start, decides. */
#pragma once

#include "lib/channel/openflow_error.h"
#include "pipeline/packet_in.h"

struct buffers;

struct buffers *buffers_create(unsigned count);
void buffers_destroy(struct buffers *buffers);

/* Takes over the packet and returns its ID, which is never 0, since Ryu takes that for none. If every
 * buffer holds a recent packet, it returns OFP_NO_BUFFER and takes nothing. */
uint32_t buffers_store(struct buffers *buffers, struct packet_in *packet_in, uint64_t now_ns);

/* Tells an ID that was never issued from one whose packet has gone. */
enum openflow_error buffers_check(const struct buffers *buffers, uint32_t id);

/* For an ID that passes the check. The caller frees the packet. */
struct packet_in *buffers_take(struct buffers *buffers, uint32_t id);
