/* A refusal as the error message of each version. */
#pragma once

#include "lib/channel/wire.h"

/* Starts the message, up to where the request is quoted. */
void refusal_write(struct writer *writer, uint8_t version, uint32_t xid, enum refusal refusal);

const char *refusal_name(enum refusal refusal);
