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

/* These take NULL for no key, and so does the print, which tells keys apart and is 0 for none. */
struct etdp_key *etdp_key_copy(const struct etdp_key *key);
uint32_t etdp_key_print(const struct etdp_key *key);
bool etdp_key_equals(const struct etdp_key *one, const struct etdp_key *other);

/* The secret in a key's file. The caller gives it to etdp_key_forget_secret(). */
char *etdp_key_read_secret(const char *path, struct error *error);
void etdp_key_forget_secret(char *secret);

/* Encrypts a new secret so that only holders of the key can read it. The caller frees the bytes. */
uint8_t *etdp_key_seal(struct etdp_key *key, const char *secret, size_t *size);

/* The secret, or NULL if it was not sealed with this key. */
char *etdp_key_unseal(struct etdp_key *key, const uint8_t *sealed, size_t size);

void etdp_key_sign(struct etdp_key *key, const uint8_t *bytes, size_t size,
                   uint8_t signature[ETDP_SIGNATURE_SIZE]);
bool etdp_key_verifies(struct etdp_key *key, const uint8_t *bytes, size_t size,
                       const uint8_t signature[ETDP_SIGNATURE_SIZE]);
