#include "lib/channel/echo_scan.h"

bool echo_scan_next(struct echo_scan *scan, struct evbuffer *input, uint8_t version, struct writer *reply)
{
    const size_t length = evbuffer_get_length(input);
    const uint8_t *bytes = evbuffer_pullup(input, -1);

    while (bytes && scan->offset + OFP_HEADER_SIZE <= length) {
        const uint8_t *message = bytes + scan->offset;
        size_t size = load_be16(message + 2);

        if (size < OFP_HEADER_SIZE || scan->offset + size > length || echo_scan_is_barrier(message))
            return false;
        scan->offset += size;
        if (message[0] == version && message[1] == OFPT_ECHO_REQUEST) {
            scan->n_answered++;
            write_header(reply, version, OFPT_ECHO_REPLY, load_be32(message + 4));
            write_bytes(reply, message + OFP_HEADER_SIZE, size - OFP_HEADER_SIZE);
            return true;
        }
    }
    return false;
}
