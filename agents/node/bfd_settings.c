#include "node/bfd_settings.h"

#include <stdlib.h>

void bfd_settings_release(struct bfd_settings *settings)
{
    for (unsigned i = 0; i < settings->n_addresses; i++)
        text_list_clear(&settings->addresses[i].port);
    for (unsigned i = 0; i < settings->n_key_files; i++) {
        text_list_clear(&settings->key_files[i].ports);
        explicit_bzero(&settings->key_files[i].keys, sizeof(struct bfd_keys));
    }
    free(settings->addresses);
    free(settings->key_files);
    text_list_clear(&settings->keyed_ports);
}

void bfd_settings_apply(const struct bfd_settings *settings, bfd_settings_lists_fn *lists,
                        struct node_port_settings *port)
{
    bool is_named = lists(&settings->keyed_ports, port);

    for (unsigned i = 0; i < settings->n_addresses; i++) {
        const struct bfd_addresses *addresses = &settings->addresses[i];

        if (lists(&addresses->port, port)) {
            port->local_ip = addresses->ipv4[0];
            port->peer_ip = addresses->ipv4[1];
            port->is_ipv6 = addresses->is_ipv6;
            port->local_ipv6 = addresses->ipv6[0];
            port->peer_ipv6 = addresses->ipv6[1];
        }
    }
    port->bfd_keys = (struct bfd_keys){0};
    for (unsigned i = 0; i < settings->n_key_files; i++) {
        const struct bfd_key_file *file = &settings->key_files[i];

        if (is_named ? lists(&file->ports, port) : file->ports.count == 0)
            port->bfd_keys = file->keys;
    }
}
