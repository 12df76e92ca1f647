/* Nicira's NXT_PACKET_IN2, and the NXT_RESUME that brings a paused packet back. A continuation is laid out as
 * Open vSwitch's, so that ovs-ofctl can print it. It holds all that the switch needs to go on. */
#pragma once

#include "openflow/server/request.h"

struct packet_in2_details {
    uint64_t datapath_id;
    uint32_t buffer;
    size_t size;    /* of the part of the frame that is sent */
    uint8_t reason; /* as the version numbers it */
};

/* Writes the whole message, which may come out too long to send. */
void packet_in2_write(struct writer *writer, uint8_t version, const struct packet_in *packet_in,
                      struct packet_in2_details details);

/* The caller frees `*paused`, also after an error. Its actions lie in the request's store, and each has been
 * checked only by itself. */
enum openflow_error packet_in2_read_resume(struct request *request, struct packet_in **paused);
