/* The options that knitd, knit-agent and knit-root share. */
#pragma once

#include "lib/control_remote.h"
#include "lib/target.h"
#include "lib/text.h"
#include "node/bfd_settings.h"
#include "node/node.h"
#include "protocols/etdp/etdp_key.h"

/* Ports are named as the user wrote them: by number, by name, or by a pattern for names. */
struct agent_options {
    struct node_settings node; /* but for what the program fills in: the kind, and an ID if none was given */
    enum control_access remote_access;
    bool has_id;
    bool has_protocols;
    bool has_hddp_options;
    struct text_list wireless_ports;
    struct text_list bfd_ports;
    struct text_list edge_ports;
    struct bfd_settings bfd;
    struct target *tunnels; /* the peers */
    unsigned n_tunnels;
    unsigned tunnel_port; /* 0 for the default */
};

/* The program's settings must start with a struct agent_options. */
/* clang-format off */
#define AGENT_OPTION_ROWS \
    {"id", "MAC", "this node's ID on the map", agent_options_set_id}, \
    {"protocols", "LIST", "the discovery protocols to run: etdp, hddp, both, or none", agent_options_set_protocols}, \
    {"edge", "PORT[,PORT]...", "ports that ignore eTDP, such as those to hosts", agent_options_add_edge}, \
    {"key-file", "FILE", "sign eTDP's frames with the network's shared key", agent_options_read_key}, \
    {"previous-key-file", "FILE", "accept this key too, for a change of key by restarts", agent_options_read_previous_key}, \
    {"tunnel", "ADDR[:PORT]", "run eTDP over UDP with the node at this address", agent_options_add_tunnel}, \
    {"tunnel-port", "PORT", "the UDP port of this node's tunnels (default 6653)", agent_options_set_tunnel_port}, \
    {"ethertype", "HEX", "of eTDP's frames (default 88b5)", agent_options_set_ethertype}, \
    {"bfd", "PORT[,PORT]...", "ports that are live only while BFD is up", agent_options_add_bfd}, \
    {"bfd-interval", "MS", "from 3.3 (default 10); 0 turns BFD off", agent_options_set_bfd_interval}, \
    {"bfd-admin-down", "live|dead", "a port whose peer shuts BFD down (default live)", agent_options_set_bfd_admin_down}
/* clang-format on */

bool agent_options_set_id(void *options, const char *value, struct error *error);
bool agent_options_set_protocols(void *options, const char *value, struct error *error);
bool agent_options_add_edge(void *options, const char *value, struct error *error);
bool agent_options_read_key(void *options, const char *value, struct error *error);
bool agent_options_read_previous_key(void *options, const char *value, struct error *error);
bool agent_options_add_tunnel(void *options, const char *value, struct error *error);
bool agent_options_set_tunnel_port(void *options, const char *value, struct error *error);
bool agent_options_set_ethertype(void *options, const char *value, struct error *error);
bool agent_options_add_bfd(void *options, const char *value, struct error *error);
bool agent_options_set_bfd_interval(void *options, const char *value, struct error *error);
bool agent_options_set_bfd_admin_down(void *options, const char *value, struct error *error);

void agent_options_init(struct agent_options *options);
void agent_options_release(struct agent_options *options);

/* Appends the words of a list, which commas or spaces separate. */
bool agent_options_add_words(struct text_list *list, const char *text, struct error *error);

struct port_identity {
    uint16_t number;
    const char *name;
};

bool agent_options_lists_port(const struct text_list *list, const struct node_port_settings *port);

/* Whether the options agree with each other, and name only these ports. A pattern may be for later ones, and
 * with NULL for the ports so may any name. */
bool agent_options_check(const struct agent_options *options, const struct port_identity *ports,
                         unsigned n_ports, struct error *error);

/* The options that a reload may change, for a program's list of them. */
#define AGENT_CHANGEABLE_OPTIONS "key-file", "previous-key-file", "bfd-key-file"

/* For a reload: checks what can change without the text of these options changing. */
bool agent_options_can_stay(const struct agent_options *old, const struct agent_options *fresh,
                            struct error *error);

static inline bool agent_options_ask_for_agent(const struct agent_options *options)
{
    return options->node.runs_etdp || options->node.runs_hddp || options->bfd_ports.count > 0;
}

static inline bool agent_options_is_pattern(const char *name)
{
    return strpbrk(name, "*?[");
}

struct node_port_settings agent_options_for_port(const struct agent_options *options,
                                                 struct port_identity port, uint64_t mac);
