/* Builds the attributes, pattern and actions of an rte_flow rule. */
#pragma once

#include <rte_flow.h>

#include <knit/offload_edit.h>

#include "base/field.h"
#include "ports/drivers/nic_driver.h"

#define NIC_MAX_QUEUES 64

/* It never has a rule. */
#define NIC_EMPTY_GROUP 65535

/* How a rule hands a frame to software. */
enum nic_delivery {
    NIC_TO_REPRESENTOR, /* for transfer rules, like the next */
    NIC_TO_EMPTY_GROUP,
    NIC_TO_QUEUES,
    NIC_BY_DEFAULT, /* with no action at all */
};

/* An ethdev, and the kind of rules that it gets. */
struct nic_port {
    uint16_t id;
    bool transfers;  /* rather than ingress rules */
    uint16_t owner;  /* the ethdev that its rules are made on */
    uint16_t domain; /* of its embedded switch */
    const struct nic_driver *driver;
    enum nic_delivery delivery;
    /* Its NIC has only a flow director: whole fields, one priority and no tags. Software checks each mark, so
     * it is safe to mark there any entry that has none above it. */
    bool is_exact;
    bool counts;
    uint16_t n_queues;
    uint64_t hashed;      /* the types for RSS */
    unsigned first_level; /* after those of its standing guards */
};

struct nic_headers {
    struct rte_flow_item_ethdev port;
    struct rte_flow_item_eth eth;
    struct rte_flow_item_vlan vlan;
    struct rte_flow_item_ipv4 ipv4;
    struct rte_flow_item_ipv6 ipv6;
    struct rte_flow_item_tcp tcp;
    struct rte_flow_item_udp udp;
};

/* It points into itself, so it must not be moved. */
struct nic_spec {
    const struct nic_port *port;
    struct rte_flow_attr attributes;
    struct rte_flow_item pattern[6];
    struct rte_flow_action actions[20];
    unsigned n_items;
    unsigned n_actions;
    bool counts;
    struct nic_headers value;
    struct nic_headers mask;
    struct rte_flow_item_ipv4 last_ipv4;
    union nic_argument {
        struct rte_flow_action_count count;
        struct rte_flow_action_mark mark;
        struct rte_flow_action_jump jump;
        struct rte_flow_action_queue queue;
        struct rte_flow_action_rss rss;
        struct rte_flow_action_ethdev port;
        struct rte_flow_action_set_mac mac;
        struct rte_flow_action_of_push_vlan push;
        struct rte_flow_action_of_set_vlan_vid vid;
        struct rte_flow_action_of_set_vlan_pcp pcp;
        struct rte_flow_action_set_ipv4 address;
        struct rte_flow_action_set_dscp dscp;
        struct rte_flow_action_set_ttl ttl;
        struct rte_flow_action_set_tp transport;
    } arguments[20];
    uint16_t queues[NIC_MAX_QUEUES];
};

#define NIC_EDITS (EDITS_ALL & ~(EDIT_ECN | EDITS_OF_IPV6))

bool nic_spec_can_match(enum field_id field, const struct match *match);

/* A pattern names frames with no tag or with just one, so those with more always go to software. */
bool nic_spec_match_allows(const struct match *match, unsigned n_tags);

/* Whether it tests each of its fields in full, and untagged frames can match it. */
bool nic_spec_match_is_exact(const struct match *match);

/* With no pattern and no actions yet. */
void nic_spec_start(struct nic_spec *spec, const struct nic_port *port, uint32_t group, uint32_t priority);

/* `needs` are those of an edit that will follow. `n_tags` may be 2 for a match that tests nothing. */
void nic_spec_match(struct nic_spec *spec, const struct match *match, unsigned n_tags, unsigned needs);

/* These narrow a pattern that has its IP header. */
void nic_spec_match_fragments(struct nic_spec *spec);
void nic_spec_match_expiring(struct nic_spec *spec); /* and no IPv4 fragment */

/* How many tags a frame has afterwards, or -1 if a NIC might not make the edit as software does. */
int nic_spec_tags_after(const struct edit *edit, unsigned n_tags);

/* Actions, which run in the order that they are added. A count comes first, and sees the frame as it came. */
void nic_spec_count(struct nic_spec *spec, uint32_t id);
void nic_spec_edit(struct nic_spec *spec, const struct edit *edit, unsigned n_tags);
void nic_spec_mark(struct nic_spec *spec, uint32_t mark);

/* One of these ends them. */
void nic_spec_deliver(struct nic_spec *spec); /* to software */
void nic_spec_send(struct nic_spec *spec, const struct nic_port *port);
void nic_spec_jump(struct nic_spec *spec, uint32_t group);
void nic_spec_drop(struct nic_spec *spec);
