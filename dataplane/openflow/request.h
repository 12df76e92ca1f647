/* A controller's request while it is served. */
#pragma once

#include "datapath.h"
#include "openflow/action_codec.h"
#include "openflow/channel.h"

/* What requests on all channels share. */
struct request_context {
    struct datapath *datapath;
    uint16_t miss_send_length;
    struct writer reply;
    struct action_store actions;
};

struct request {
    struct request_context *shared;
    struct datapath *datapath;
    struct tables *tables;
    struct channel *channel;
    uint32_t xid;
    struct reader body;
};

/* How one type of message is served. The dispatcher has checked the size of the body. */
struct request_type {
    enum refusal (*serve)(struct request *request);
    uint16_t body_size;
    bool may_be_longer;
};

enum refusal request_serve(struct request_context *shared, struct channel *channel, uint8_t type,
                           uint32_t xid, struct reader body);

/* Checks the size and serves the request. */
enum refusal request_serve_as(struct request *request, const struct request_type *type);

/* The writer holds a header. Fill it in, then send it. */
struct writer *request_start_reply(struct request *request, enum ofp_type type);
enum refusal request_send_reply(struct request *request);
