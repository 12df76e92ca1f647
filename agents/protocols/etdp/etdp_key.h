/* The key that a network's nodes share: HMAC-SHA-256, cut to 128 bits. For one thread at a time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "lib/error.h"

#define ETDP_SIGNATURE_SIZE 16
#define ETDP_MIN_SECRET_SIZE 16

struct etdp_key;

struct etdp_key *etdp_key_create(const char *secret, size_t size);

/* The secret is the file's text, without the white space around it. */
struct etdp_key *etdp_key_read(const char *path, struct error *error);
void etdp_key_destroy(struct etdp_key *key);

void etdp_key_sign(struct etdp_key *key, const uint8_t *bytes, size_t size,
                   uint8_t signature[ETDP_SIGNATURE_SIZE]);
bool etdp_key_verifies(struct etdp_key *key, const uint8_t *bytes, size_t size,
                       const uint8_t signature[ETDP_SIGNATURE_SIZE]);
