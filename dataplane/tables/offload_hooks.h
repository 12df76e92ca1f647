/* A copy of the tables in a device, as the tables see it. The device's counts are added to the control
 * thread's lane. While the journal is open the mirror must leave what has changed to software, so it has to
 * stay open until the mirror has heard of a transaction's last change. */
#pragma once

#include <stdint.h>

struct flow;
struct group;

/* The start of the mirror's record of a flow, which is freed with the flow. Both are parts of its count. */
struct flow_image {
    uint64_t offloaded_packets;
    uint64_t marked_packets;
};

struct mirror {
    /* The flow has joined its table, or has new instructions. It has an image from then on. */
    void (*enter)(struct mirror *mirror, struct flow *flow);

    /* On return the device has counted its last packet for the flow. */
    void (*leave)(struct mirror *mirror, struct flow *flow);

    /* The group has a new body. On return the device has counted its last packet for the old one. */
    void (*regroup)(struct mirror *mirror, const struct group *group);

    /* Brings the flow's counts up to date. */
    void (*collect)(struct mirror *mirror, const struct flow *flow);

    /* Begins what was put off, which goes on in the background if it is long. No transaction is open. */
    void (*settle)(struct mirror *mirror);
};

#define MIRROR_TELL(mirror, call, ...)             \
    do {                                           \
        if (mirror)                                \
            (mirror)->call(mirror, ##__VA_ARGS__); \
    } while (0)
