/* The notes in which a device tells its addresses, its ports' names and its attached devices. docs/frames.md
 * gives the bytes. */
#pragma once

#include "protocols/attached_device.h"
#include "protocols/hddp/hddp_frame.h"

#define HDDP_MAX_PORT_NAME_SIZE 16
#define HDDP_MAX_ADDRESSES_SIZE (1 + IP_ADDRESSES_MAX * sizeof(struct ip_address))
#define HDDP_MAX_ATTACHED_SIZE (23 + 2 * (1 + ATTACHED_MAX_NAME_SIZE) + HDDP_MAX_ADDRESSES_SIZE)

/* The start of a Details note. Port names follow it. */
struct hddp_details {
    uint64_t id;
    uint16_t n_attached; /* that the device reports in this round */
    struct ip_addresses addresses;
};

struct hddp_port_name {
    uint16_t number;
    char text[HDDP_MAX_PORT_NAME_SIZE + 1];
};

/* Each writes part of a note's value, and returns where the next part goes. */
uint8_t *hddp_notes_append_details(uint8_t *at, const struct hddp_details *details);
uint8_t *hddp_notes_append_port_name(uint8_t *at, uint16_t number, const char *name);
uint8_t *hddp_notes_append_attached(uint8_t *at, uint64_t reporter, const struct attached_device *device,
                                    uint64_t now);

/* Each is false if that part is malformed. Names are as they came. */
bool hddp_notes_read_details(struct reader *value, struct hddp_details *details);
bool hddp_notes_read_port_name(struct reader *value, struct hddp_port_name *name);

/* `seen_at` wraps if the device was last seen before this machine's clock began. */
bool hddp_notes_read_attached(struct reader value, uint64_t *reporter, struct attached_device *device,
                              uint64_t now);
