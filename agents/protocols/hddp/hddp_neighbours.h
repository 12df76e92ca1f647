/* The addresses that a port or a switch hears. Requests and Hellos list them, which tells each receiver
 * whether its link works both ways. All zeros is an empty table. */
#pragma once

#include "protocols/hddp/hddp_frame.h"

/* Their list fits a request of either form. */
#define HDDP_MAX_NEIGHBOURS 128

#define HDDP_DEFAULT_PERIOD_MS 5000
#define HDDP_MAX_PERIOD_MS 3600000

struct hddp_neighbour {
    uint64_t mac;
    uint64_t heard_at;
    uint64_t lifetime_ns;
    bool has_been_tried; /* since it last listed us */

    /* From its Hellos. */
    uint64_t id;
    bool says_hello;
    bool hears_us;
};

struct hddp_neighbours {
    struct hddp_neighbour *items;
    unsigned count;
    uint64_t is_incomplete_until; /* since one did not fit */
};

enum hddp_listing {
    HDDP_NO_LIST,
    HDDP_LISTED,
    HDDP_NOT_LISTED,
};

void hddp_neighbours_clear(struct hddp_neighbours *neighbours);

/* Notes the frame's sender. NULL if the table is full. */
struct hddp_neighbour *hddp_neighbours_hear(struct hddp_neighbours *neighbours,
                                            const struct hddp_frame *frame, uint64_t now);

bool hddp_neighbours_include(const struct hddp_neighbours *neighbours, uint64_t mac);

/* Removes one that has been silent for too long, if there is any. */
bool hddp_neighbours_take_silent(struct hddp_neighbours *neighbours, uint64_t now,
                                 struct hddp_neighbour *silent);

/* Adds nothing while some are missing from the table. */
void hddp_neighbours_list(const struct hddp_neighbours *neighbours, struct hddp_frame *frame, uint64_t now);

enum hddp_listing hddp_neighbours_look_up(const struct hddp_frame *frame, uint64_t mac);
