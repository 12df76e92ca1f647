/* An OpenFlow error as the error message of each version. */
#pragma once

#include "lib/channel/wire.h"

/* Starts the message, up to where the request is quoted. */
void openflow_error_write(struct writer *writer, uint8_t version, uint32_t xid, enum openflow_error of_error);

const char *openflow_error_name(enum openflow_error of_error);
