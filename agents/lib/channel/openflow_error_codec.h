/* Writes an OpenFlow error with the type and code that each version has for it. */
#pragma once

#include "lib/channel/wire.h"

/* Starts the message, up to where the request is quoted. A peer that has sent an extension in OpenFlow 1.0
 * gets Nicira's errors, and any other the nearest standard ones. */
void openflow_error_write(struct writer *writer, uint8_t version, uint32_t xid, enum openflow_error of_error,
                          bool is_for_extension);

const char *openflow_error_name(enum openflow_error of_error);
