/* What a record tells people of its node: its name and addresses, its ports, and the devices beside it. Each
 * TLV stands by itself, so their order and their split into parts do not matter. The protocols only carry
 * them. */
#pragma once

#include <net/if.h>

#include "protocols/attached_device.h"
#include "protocols/etdp/etdp_tlv.h"

#define ETDP_MAX_NAME_SIZE 63

/* What keeps a port from working. Numbered as on the wire. */
enum etdp_problem {
    ETDP_NO_PROBLEM,
    ETDP_PROBLEM_TINY_MTU,
    ETDP_PROBLEM_SMALL_MTU,
    ETDP_PROBLEM_OLD_NODE_ON_SEGMENT,
    ETDP_PROBLEM_CROWDED_SEGMENT,
    ETDP_PROBLEM_OTHER_KEY,
};

struct etdp_port_details {
    uint16_t number;
    bool is_up;
    bool is_edge;
    bool is_drained;
    uint8_t problem;
    uint16_t mtu;
    uint64_t mac;
    char name[IFNAMSIZ];
};

/* Bytes that are being written. All zeros is empty, and the writer frees them. */
struct etdp_details {
    uint8_t *bytes;
    size_t size;
    size_t room;
};

void etdp_details_add_name(struct etdp_details *details, const char *name);
void etdp_details_add_addresses(struct etdp_details *details, const struct ip_addresses *addresses);
void etdp_details_add_port(struct etdp_details *details, const struct etdp_port_details *port);
void etdp_details_add_device(struct etdp_details *details, const struct attached_device *device,
                             uint32_t age_seconds);

/* Each reads the value of one TLV. False if it is malformed. */
void etdp_details_read_name(struct reader value, char name[ETDP_MAX_NAME_SIZE + 1]);
bool etdp_details_read_port(struct reader value, struct etdp_port_details *port);
bool etdp_details_read_device(struct reader value, struct attached_device *device, uint32_t *age_seconds);

/* The cause and the remedy. */
const char *etdp_details_problem_text(uint8_t problem);
