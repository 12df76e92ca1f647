#include "node/bfd_options.h"

#include <arpa/inet.h>

#include "lib/memory.h"

#define MAX_KEY_FILE_SIZE 16384

static bool read_ipv4(const char *text, uint32_t *ip)
{
    struct in_addr address = {0};
    bool good = inet_pton(AF_INET, text, &address) == 1;

    *ip = ntohl(address.s_addr);
    return good && *ip != 0;
}

static bool read_ipv6(const char *text, struct in6_addr *ip)
{
    return inet_pton(AF_INET6, text, ip) == 1 && !IN6_IS_ADDR_UNSPECIFIED(ip) && !IN6_IS_ADDR_LOOPBACK(ip) &&
           !IN6_IS_ADDR_MULTICAST(ip) && !IN6_IS_ADDR_V4MAPPED(ip);
}

static bool read_addresses(const char *text, struct bfd_addresses *addresses, struct error *error)
{
    struct text_list ips = {0};
    bool good = agent_options_add_words(&ips, text, error) && ips.count == 2;

    addresses->is_ipv6 = strchr(text, ':');
    for (unsigned i = 0; good && i < ips.count; i++)
        good = addresses->is_ipv6 ? read_ipv6(ips.items[i], &addresses->ipv6[i])
                                  : read_ipv4(ips.items[i], &addresses->ipv4[i]);
    text_list_clear(&ips);
    return good && !(addresses->is_ipv6 && IN6_ARE_ADDR_EQUAL(&addresses->ipv6[0], &addresses->ipv6[1]));
}

bool bfd_options_add_addresses(void *context, const char *value, struct error *error)
{
    struct agent_options *options = context;
    struct bfd_settings *bfd = &options->bfd;
    const char *equals = strrchr(value, '=');
    struct bfd_addresses addresses = {0};
    char *port;

    if (!equals || equals == value || !read_addresses(equals + 1, &addresses, error))
        return ERROR_SET(error,
                         "'%s' is not a port and two IPv4 addresses, or two unicast IPv6 addresses; write "
                         "2=192.0.2.1,192.0.2.2 or 2=fe80::1,fe80::2",
                         value);
    port = memory_format("%.*s", (int)(equals - value), value);
    text_list_add(&options->bfd_ports, port);
    text_list_add(&addresses.port, port);
    free(port);
    bfd->addresses = memory_resize(bfd->addresses, (bfd->n_addresses + 1) * sizeof addresses);
    bfd->addresses[bfd->n_addresses++] = addresses;
    return true;
}

static bool read_keys(const char *path, struct bfd_keys *keys, struct error *error)
{
    char *text;
    size_t size;
    bool good;

    if (!*path || strcmp(path, "-") == 0)
        return ERROR_SET(error, "the keys are read again at each reload; give the path of a file");
    text = text_read_file(path, MAX_KEY_FILE_SIZE, error);
    if (!text)
        return false;
    size = strlen(text);
    good = bfd_keys_parse(text, keys, error);
    explicit_bzero(text, size);
    free(text);
    return good || ERROR_WRAP(error, "%s", path);
}

bool bfd_options_add_key_file(void *context, const char *value, struct error *error)
{
    struct bfd_settings *bfd = &((struct agent_options *)context)->bfd;
    size_t length = strcspn(value, "=/"); /* a path may have '=' after its first '/' */
    struct bfd_key_file *file;
    char *ports;
    bool good;

    bfd->key_files = memory_resize(bfd->key_files, (bfd->n_key_files + 1) * sizeof *file);
    file = &bfd->key_files[bfd->n_key_files++];
    *file = (struct bfd_key_file){0};
    if (value[length] != '=')
        return read_keys(value, &file->keys, error);
    ports = memory_format("%.*s", (int)length, value);
    good = agent_options_add_words(&file->ports, ports, error) &&
           agent_options_add_words(&bfd->keyed_ports, ports, error);
    free(ports);
    return good && read_keys(value + length + 1, &file->keys, error);
}

static void apply_to_ports(struct agent *agent, void *options)
{
    struct node_port *port;

    TAILQ_FOREACH (port, &agent_node(agent)->ports, siblings) {
        bfd_settings_apply(options, agent_options_lists_port, &port->settings);
        memset(port->next_complaint_at, 0, sizeof port->next_complaint_at);
    }
}

/* The agent's thread reads the options only while the owner waits for it. */
void bfd_options_adopt_keys(struct agent *agent, struct bfd_settings *own, struct bfd_settings *fresh)
{
    SWAP(own->key_files, fresh->key_files);
    SWAP(own->n_key_files, fresh->n_key_files);
    SWAP(own->keyed_ports, fresh->keyed_ports);
    if (agent)
        agent_call(agent, apply_to_ports, own);
}
