#include "protocols/bfd/bfd_auth.h"

#include <nettle/memops.h>
#include <nettle/sha1.h>
#include <string.h>

#define WINDOW_MULTIPLIERS 3
#define KNOWN_DETECTION_TIMES 2 /* 6.8.1 */

_Static_assert(BFD_DIGEST_SIZE == SHA1_DIGEST_SIZE, "the digest is SHA-1's");

/* It is no HMAC: the packet is hashed with the secret in the digest's place. */
static void compute_digest(const struct bfd_packet *packet, const struct bfd_key *key,
                           uint8_t digest[BFD_DIGEST_SIZE])
{
    uint8_t body[BFD_SIGNED_SIZE];
    struct sha1_ctx context;

    bfd_packet_encode_body(packet, body);
    sha1_init(&context);
    sha1_update(&context, BFD_SIGNED_SIZE - BFD_DIGEST_SIZE, body);
    sha1_update(&context, sizeof key->secret, key->secret);
    sha1_digest(&context, BFD_DIGEST_SIZE, digest);
}

void bfd_auth_sign(struct bfd_auth *auth, const struct bfd_keys *keys, struct bfd_packet *packet)
{
    const struct bfd_key *key = &keys->items[0];

    if (key->type == BFD_AUTH_NONE)
        return;
    packet->auth = (struct bfd_auth_section){key->type, key->id, .sequence = auth->next_sequence++};
    compute_digest(packet, key, packet->auth.digest);
}

enum bfd_auth_failure bfd_auth_verify(const struct bfd_keys *keys, const struct bfd_packet *packet)
{
    const struct bfd_auth_section *section = &packet->auth;
    const struct bfd_key *key = bfd_keys_find(keys, section->type != BFD_AUTH_NONE, section->key_id);
    uint8_t expected[BFD_DIGEST_SIZE];

    if (section->type == BFD_AUTH_NONE)
        return key || keys->count == 0 ? BFD_AUTH_PASSED : BFD_AUTH_UNSIGNED;
    if (keys->count == 0)
        return BFD_AUTH_UNEXPECTED;
    if (!key)
        return section->type == BFD_AUTH_UNSUPPORTED ? BFD_AUTH_WRONG_TYPE : BFD_AUTH_UNKNOWN_KEY;
    if (key->type != section->type)
        return BFD_AUTH_WRONG_TYPE;
    compute_digest(packet, key, expected);
    return memeql_sec(expected, section->digest, sizeof expected) ? BFD_AUTH_PASSED : BFD_AUTH_WRONG_DIGEST;
}

bool bfd_auth_is_in_sequence(const struct bfd_auth *auth, const struct bfd_session *session,
                             const struct bfd_packet *packet, uint64_t now)
{
    uint32_t ahead = packet->auth.sequence - auth->peer_sequence;

    if (packet->auth.type == BFD_AUTH_NONE || now >= auth->known_until)
        return true;
    /* A peer that has restarted would otherwise wait for 6 s, since its last packets were slow ones. */
    if (session->state != BFD_UP && packet->my_discriminator != auth->peer_discriminator)
        return true;
    return ahead <= (uint32_t)WINDOW_MULTIPLIERS * packet->multiplier &&
           (ahead > 0 || packet->auth.type == BFD_AUTH_KEYED_SHA1);
}

void bfd_auth_accept(struct bfd_auth *auth, const struct bfd_session *session,
                     const struct bfd_packet *packet, uint64_t now)
{
    if (packet->auth.type == BFD_AUTH_NONE)
        return;
    auth->peer_sequence = packet->auth.sequence;
    auth->peer_discriminator = packet->my_discriminator;
    auth->known_until = now + KNOWN_DETECTION_TIMES * bfd_session_detection_ns(session);
}
