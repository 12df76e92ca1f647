/* A copy of the tables in a device, as the tables see it. The device's counts are added to the control
 * thread's counters. While the journal is open the offload layer must leave what has changed to software, so
 * it has to stay open until the offload layer has heard of a transaction's last change. */
#pragma once

#include <stdint.h>

struct flow;
struct group;

/* The start of the offload layer's record of a flow, which is freed with the flow. The flow's packet
 * count includes both numbers. */
struct flow_image {
    uint64_t offloaded_packets;
    uint64_t marked_packets;
};

struct offload_hooks {
    /* The flow has joined its table, or has new instructions. It has an image from then on. */
    void (*enter)(struct offload_hooks *hooks, struct flow *flow);

    /* On return the device has counted its last packet for the flow. */
    void (*leave)(struct offload_hooks *hooks, struct flow *flow);

    /* The group has a new body. On return the device has counted its last packet for the old one. */
    void (*regroup)(struct offload_hooks *hooks, const struct group *group);

    /* Brings the flow's counts up to date. */
    void (*collect)(struct offload_hooks *hooks, const struct flow *flow);

    /* Begins what was put off, which goes on in the background if it is long. No transaction is open. */
    void (*settle)(struct offload_hooks *hooks);
};

#define OFFLOAD_HOOK_CALL(hooks, call, ...)      \
    do {                                         \
        if (hooks)                               \
            (hooks)->call(hooks, ##__VA_ARGS__); \
    } while (0)
