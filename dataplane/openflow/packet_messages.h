/* Packet-in and packet-out. The switch buffers nothing, so both carry whole frames. */
#pragma once

#include "openflow/request.h"

enum refusal packet_messages_serve_out(struct request *request);
void packet_messages_write_in(struct writer *writer, const struct packet_in *packet_in);
