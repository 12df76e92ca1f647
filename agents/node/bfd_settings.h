/* The addresses and keys that the options give to ports' BFD sessions. */
#pragma once

#include "lib/text.h"
#include "node/node_state.h"

struct bfd_addresses {
    struct text_list port;
    uint32_t ipv4[2]; /* its own, and the peer's */
    struct in6_addr ipv6[2];
    bool is_ipv6;
};

struct bfd_key_file {
    struct text_list ports; /* empty for all those that have no file of their own */
    struct bfd_keys keys;
};

struct bfd_settings {
    struct bfd_addresses *addresses;
    unsigned n_addresses;
    struct bfd_key_file *key_files;
    unsigned n_key_files;
    struct text_list keyed_ports; /* all that the key files are given for by name */
};

void bfd_settings_release(struct bfd_settings *settings);

typedef bool bfd_settings_lists_fn(const struct text_list *list, const struct node_port_settings *port);

/* Fills in the settings of a port, which have its number and name. */
void bfd_settings_apply(const struct bfd_settings *settings, bfd_settings_lists_fn *lists,
                        struct node_port_settings *port);
