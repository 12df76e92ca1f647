#include "protocols/etdp/etdp_key.h"

#include <ctype.h>
#include <nettle/hmac.h>
#include <nettle/memops.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"

#define MAX_FILE_SIZE 4096

struct etdp_key {
    struct hmac_sha256_ctx context;
};

struct etdp_key *etdp_key_create(const char *secret, size_t size)
{
    struct etdp_key *key = memory_zeroed(sizeof *key);

    hmac_sha256_set_key(&key->context, size, (const uint8_t *)secret);
    return key;
}

struct etdp_key *etdp_key_read(const char *path, struct error *error)
{
    char *text = text_read_file(path, MAX_FILE_SIZE, error);
    struct etdp_key *key = NULL;
    const char *secret;
    size_t size;

    if (!text)
        return NULL;
    secret = text + strspn(text, " \t\n");
    for (size = strlen(secret); size > 0 && isspace((unsigned char)secret[size - 1]);)
        size--;
    if (size >= ETDP_MIN_SECRET_SIZE)
        key = etdp_key_create(secret, size);
    else
        error_format(error, "the key in %s has fewer than %d characters; make one with openssl rand -hex 32",
                     path, ETDP_MIN_SECRET_SIZE);
    explicit_bzero(text, strlen(text));
    free(text);
    return key;
}

void etdp_key_destroy(struct etdp_key *key)
{
    if (key)
        explicit_bzero(key, sizeof *key);
    free(key);
}

void etdp_key_sign(struct etdp_key *key, const uint8_t *bytes, size_t size,
                   uint8_t signature[ETDP_SIGNATURE_SIZE])
{
    hmac_sha256_update(&key->context, size, bytes);
    hmac_sha256_digest(&key->context, ETDP_SIGNATURE_SIZE, signature);
}

bool etdp_key_verifies(struct etdp_key *key, const uint8_t *bytes, size_t size,
                       const uint8_t signature[ETDP_SIGNATURE_SIZE])
{
    uint8_t expected[ETDP_SIGNATURE_SIZE];

    etdp_key_sign(key, bytes, size, expected);
    return memeql_sec(expected, signature, sizeof expected);
}
