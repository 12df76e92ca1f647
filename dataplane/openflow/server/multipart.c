#include "openflow/server/multipart.h"

#include <stdlib.h>

#define FLAGS_OFFSET 10

struct writer *multipart_start(struct multipart_reply *reply, const struct request *request,
                               enum ofp_multipart_type type)
{
    *reply = (struct multipart_reply){.channel = request->connection->channel};
    write_header(&reply->writer, request->version, OFPT_MULTIPART_REPLY, request->xid);
    write_u16(&reply->writer, request->experimenter ? OFP_EXPERIMENTER : type);
    write_zeros(&reply->writer, 2 + multipart_padding_size(request->version));
    if (request->experimenter) {
        write_u32(&reply->writer, request->experimenter);
        write_u32(&reply->writer, request->subtype);
        write_padding(&reply->writer, 0);
    }
    reply->header_size = reply->item_start = reply->writer.size;
    return &reply->writer;
}

void multipart_flush(struct multipart_reply *reply)
{
    struct writer *writer = &reply->writer;
    size_t unfinished = writer->size - reply->item_start;

    if (reply->item_start == reply->header_size)
        return;
    store_be16(writer->bytes + FLAGS_OFFSET, OFPMPF_MORE);
    channel_send(reply->channel, writer->bytes, reply->item_start);
    memmove(writer->bytes + reply->header_size, writer->bytes + reply->item_start, unfinished);
    reply->item_start = reply->header_size;
    writer->size = reply->header_size + unfinished;
}

void multipart_end_item(struct multipart_reply *reply)
{
    if (reply->writer.size > OFP_MAX_MESSAGE_SIZE)
        multipart_flush(reply);
    reply->item_start = reply->writer.size;
}

void multipart_end_sized_item(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + reply->item_start, reply->writer.size - reply->item_start);
    multipart_end_item(reply);
}

enum openflow_error multipart_finish(struct multipart_reply *reply)
{
    store_be16(reply->writer.bytes + FLAGS_OFFSET, 0);
    channel_send(reply->channel, reply->writer.bytes, reply->writer.size);
    multipart_abandon(reply);
    return ACCEPTED;
}

void multipart_abandon(struct multipart_reply *reply)
{
    free(reply->writer.bytes);
    reply->writer = (struct writer){0};
}
