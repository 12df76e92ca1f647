#include "protocols/etdp/etdp_key.h"

#include <ctype.h>
#include <nettle/chacha-poly1305.h>
#include <nettle/hmac.h>
#include <nettle/memops.h>
#include <string.h>

#include <knit/bytes.h>

#include "lib/memory.h"
#include "lib/text.h"

#define MAX_FILE_SIZE 4096

struct etdp_key {
    struct hmac_sha256_ctx context;
    uint8_t print[ETDP_SIGNATURE_SIZE];
};

/* No PDU starts like these labels, so no signature gives the result away. */
static void derive(struct etdp_key *key, const char *label, uint8_t *bytes, size_t size)
{
    hmac_sha256_update(&key->context, strlen(label), (const uint8_t *)label);
    hmac_sha256_digest(&key->context, size, bytes);
}

struct etdp_key *etdp_key_create(const char *secret, size_t size)
{
    struct etdp_key *key = memory_zeroed(sizeof *key);

    hmac_sha256_set_key(&key->context, size, (const uint8_t *)secret);
    derive(key, "knit key print", key->print, sizeof key->print);
    return key;
}

char *etdp_key_read_secret(const char *path, struct error *error)
{
    char *text = text_read_file(path, MAX_FILE_SIZE, error);
    char *secret = NULL;
    const char *start;
    size_t size;

    if (!text)
        return NULL;
    start = text + strspn(text, " \t\n");
    for (size = strlen(start); size > 0 && isspace((unsigned char)start[size - 1]);)
        size--;
    if (size >= ETDP_MIN_SECRET_SIZE)
        secret = memory_checked(strndup(start, size));
    else
        error_format(error, "the key in %s has fewer than %d characters; make one with openssl rand -hex 32",
                     path, ETDP_MIN_SECRET_SIZE);
    etdp_key_forget_secret(text);
    return secret;
}

void etdp_key_forget_secret(char *secret)
{
    if (secret)
        explicit_bzero(secret, strlen(secret));
    free(secret);
}

struct etdp_key *etdp_key_read(const char *path, struct error *error)
{
    char *secret = etdp_key_read_secret(path, error);
    struct etdp_key *key = secret ? etdp_key_create(secret, strlen(secret)) : NULL;

    etdp_key_forget_secret(secret);
    return key;
}

struct etdp_key *etdp_key_copy(const struct etdp_key *key)
{
    return key ? memcpy(memory_zeroed(sizeof *key), key, sizeof *key) : NULL;
}

uint32_t etdp_key_print(const struct etdp_key *key)
{
    return key ? load_be32(key->print) | 1 : 0;
}

bool etdp_key_equals(const struct etdp_key *one, const struct etdp_key *other)
{
    return one && other ? memcmp(one->print, other->print, sizeof one->print) == 0 : one == other;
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

/* A sealed secret is a nonce, the ciphertext and a tag of ChaCha20-Poly1305 (RFC 8439). */
#define SEAL_OVERHEAD (CHACHA_POLY1305_NONCE_SIZE + CHACHA_POLY1305_DIGEST_SIZE)

static void start_cipher(struct chacha_poly1305_ctx *cipher, struct etdp_key *key, const uint8_t *nonce)
{
    uint8_t derived[CHACHA_POLY1305_KEY_SIZE];

    derive(key, "knit key seal", derived, sizeof derived);
    chacha_poly1305_set_key(cipher, derived);
    chacha_poly1305_set_nonce(cipher, nonce);
    explicit_bzero(derived, sizeof derived);
}

uint8_t *etdp_key_seal(struct etdp_key *key, const char *secret, size_t *size)
{
    size_t length = strlen(secret);
    uint8_t *sealed = memory_zeroed(length + SEAL_OVERHEAD);
    uint8_t *text = sealed + CHACHA_POLY1305_NONCE_SIZE;
    struct chacha_poly1305_ctx cipher;

    arc4random_buf(sealed, CHACHA_POLY1305_NONCE_SIZE);
    start_cipher(&cipher, key, sealed);
    chacha_poly1305_encrypt(&cipher, length, text, (const uint8_t *)secret);
    chacha_poly1305_digest(&cipher, CHACHA_POLY1305_DIGEST_SIZE, text + length);
    explicit_bzero(&cipher, sizeof cipher);
    *size = length + SEAL_OVERHEAD;
    return sealed;
}

char *etdp_key_unseal(struct etdp_key *key, const uint8_t *sealed, size_t size)
{
    size_t length = size - SEAL_OVERHEAD;
    uint8_t tag[CHACHA_POLY1305_DIGEST_SIZE];
    struct chacha_poly1305_ctx cipher;
    char *secret;

    if (size < SEAL_OVERHEAD + ETDP_MIN_SECRET_SIZE || length >= MAX_FILE_SIZE)
        return NULL;
    secret = memory_zeroed(length + 1);
    start_cipher(&cipher, key, sealed);
    chacha_poly1305_decrypt(&cipher, length, (uint8_t *)secret, sealed + CHACHA_POLY1305_NONCE_SIZE);
    chacha_poly1305_digest(&cipher, sizeof tag, tag);
    explicit_bzero(&cipher, sizeof cipher);
    if (memeql_sec(tag, sealed + size - sizeof tag, sizeof tag) && strlen(secret) == length)
        return secret;
    free(secret);
    return NULL;
}
