/* Multipart replies, which are cut between items so that each part is valid alone. */
#pragma once

#include "openflow/server/request.h"

/* After the type and the flags, in requests and replies. */
static inline size_t multipart_padding_size(uint8_t version)
{
    return version == OFP_VERSION_1_0 ? 0 : 4;
}

struct multipart_reply {
    struct channel *channel;
    struct writer writer;
    size_t header_size;
    size_t item_start;
};

/* Returns the writer for the items. The reply to an extension has its subtype in place of `type`. */
struct writer *multipart_start(struct multipart_reply *reply, const struct request *request,
                               enum ofp_multipart_type type);

/* Call after each item. One that starts with a 16-bit length has that filled in by the second form. */
void multipart_end_item(struct multipart_reply *reply);
void multipart_end_sized_item(struct multipart_reply *reply);

/* Sends the items so far, if there are any, as a part. */
void multipart_flush(struct multipart_reply *reply);

/* Sends the last part and releases the reply. */
enum openflow_error multipart_finish(struct multipart_reply *reply);
void multipart_abandon(struct multipart_reply *reply);

static inline void multipart_write_total(struct writer *writer, struct total total)
{
    write_u64(writer, total.packets);
    write_u64(writer, total.bytes);
}
