#include "protocols/hddp/hddp_keys.h"

_Static_assert(HDDP_DIGEST_SIZE == ETDP_SIGNATURE_SIZE, "the digest is eTDP's");

void hddp_keys_clear(struct hddp_keys *keys)
{
    while (keys->count > 0)
        etdp_key_destroy(keys->items[--keys->count]);
}

size_t hddp_keys_encode(const struct hddp_keys *keys, struct hddp_frame *frame, uint8_t bytes[ETH_FRAME_LEN])
{
    size_t size;

    frame->is_signed = keys->count > 0 && frame->has_trailer;
    size = hddp_frame_encode(frame, bytes);
    /* A signed frame is too long to be padded, so it ends with the digest. */
    if (frame->is_signed)
        etdp_key_sign(keys->items[0], bytes, size - HDDP_DIGEST_SIZE, bytes + size - HDDP_DIGEST_SIZE);
    return size;
}

bool hddp_keys_accept(const struct hddp_keys *keys, const struct hddp_frame *frame, const uint8_t *bytes)
{
    for (unsigned i = 0; frame->is_signed && i < keys->count; i++) {
        if (etdp_key_verifies(keys->items[i], bytes, frame->digest_offset, bytes + frame->digest_offset))
            return true;
    }
    return keys->count == 0;
}
