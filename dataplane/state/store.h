/* The store hooks for --state-dir. It gathers changes into blocks, decides when they are written and when
 * the file is made anew, and admits no growth that the disk could not take. */
#pragma once

#include <jansson.h>

#include "openflow/server/connection.h"

struct store;

/* Restores what the folder holds, before forwarding starts. After a failure the file is as it was, and the
 * switch must not start. */
struct store *store_open(struct event_base *loop, const char *folder, struct switch_state *state,
                         struct error *error);

/* False if changes are lost. */
bool store_close(struct store *store, struct error *error);

json_t *store_describe(const struct store *store);
