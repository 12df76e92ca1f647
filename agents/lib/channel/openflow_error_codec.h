/* Writes an OpenFlow error with the type and code that each version has for it. */
#pragma once

#include "lib/channel/wire.h"

/* Starts the message, up to where the request is quoted. */
void openflow_error_write(struct writer *writer, uint8_t version, uint32_t xid, enum openflow_error of_error);

const char *openflow_error_name(enum openflow_error of_error);
