/* MAC addresses as 48-bit numbers, and as text. */
#pragma once

#include <stdint.h>

#include "lib/error.h"

#define MAC_MASK ((UINT64_C(1) << 48) - 1)

struct mac_text {
    char text[sizeof "aa:bb:cc:dd:ee:ff"];
};

struct mac_text mac_to_text(uint64_t mac);

/* A local address that is not a group's. */
uint64_t mac_random(void);

bool mac_from_text(const char *text, uint64_t *mac, struct error *error);
