/* The keys with which HDDP's frames are signed. All zeros is an empty set, with which nothing is signed or
 * checked. For one thread at a time. */
#pragma once

#include "protocols/etdp/etdp_key.h"
#include "protocols/hddp/hddp_frame.h"

#define HDDP_MAX_KEYS 4

/* With keys, a frame counts only in its own round and the next three. Rounds may be just 250 ms apart, and a
 * reply needs time to come back. */
#define HDDP_FRESH_ROUNDS 4

struct hddp_keys {
    unsigned count;
    struct etdp_key *items[HDDP_MAX_KEYS]; /* The first signs, and all verify. */
};

void hddp_keys_clear(struct hddp_keys *keys);

/* As hddp_frame_encode(), but with a signature if there is a key, and otherwise without. */
size_t hddp_keys_encode(const struct hddp_keys *keys, struct hddp_frame *frame, uint8_t bytes[ETH_FRAME_LEN]);

/* Whether a frame that was decoded from these bytes may be believed. */
bool hddp_keys_accept(const struct hddp_keys *keys, const struct hddp_frame *frame, const uint8_t *bytes);
