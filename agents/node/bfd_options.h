/* The options that give a port's BFD session its addresses and its keys. */
#pragma once

#include "node/agent.h"

/* They follow AGENT_OPTION_ROWS. */
/* clang-format off */
#define BFD_OPTION_ROWS \
    {"bfd-address", "PORT=OWN,PEER", "run BFD on the port between these IPv4 or IPv6 addresses", bfd_options_add_addresses}, \
    {"bfd-key-file", "[PORTS=]FILE", "authenticate BFD with these SHA-1 keys", bfd_options_add_key_file}
/* clang-format on */

bool bfd_options_add_addresses(void *options, const char *value, struct error *error);
bool bfd_options_add_key_file(void *options, const char *value, struct error *error);

/* For a reload: swaps the keys of the two, and has every port use its new ones. The agent may be NULL. */
void bfd_options_adopt_keys(struct agent *agent, struct bfd_settings *own, struct bfd_settings *fresh);
