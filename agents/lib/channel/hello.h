/* Agreeing on a version. A set of versions has a bit for each, and `offered` is never empty. */
#pragma once

#include "lib/channel/wire.h"
#include "lib/error.h"

uint8_t hello_highest_version(unsigned versions);
void hello_write(struct writer *writer, unsigned offered);

/* The versions that both sides speak, from the version and the body of the peer's hello. */
unsigned hello_read(unsigned offered, uint8_t version, struct reader elements);

void hello_describe_mismatch(unsigned offered, struct error *cause);
