/* The keys with which a port authenticates BFD, and the text of their file. */
#pragma once

#include "lib/error.h"
#include "protocols/bfd/bfd_packet.h"

#define BFD_MAX_KEYS 8

/* One of type BFD_AUTH_NONE stands for unsigned packets. */
struct bfd_key {
    enum bfd_auth_type type;
    uint8_t id;
    uint8_t secret[BFD_DIGEST_SIZE]; /* padded with zeros */
};

/* The first signs, and all are accepted. All zeros means no authentication. */
struct bfd_keys {
    unsigned count;
    struct bfd_key items[BFD_MAX_KEYS];
};

/* Each line is "ID TYPE SECRET", "none", a comment or blank. The text is cut up. Errors quote none of it. */
bool bfd_keys_parse(char *text, struct bfd_keys *keys, struct error *error);

/* The key with this ID, or for unsigned packets the entry that allows them; or NULL. */
const struct bfd_key *bfd_keys_find(const struct bfd_keys *keys, bool is_signed, uint8_t id);
