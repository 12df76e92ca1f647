/* A controller's request while it is served. */
#pragma once

#include "openflow/server/connection.h"

/* A bundle's messages are served twice. */
enum request_phase {
    PHASE_ALONE,
    PHASE_STAGING,   /* in the transaction: change the tables, and only check what cannot be taken back */
    PHASE_COMMITTED, /* do the rest */
};

struct request {
    struct switch_state *state;
    struct datapath *datapath;
    struct tables *tables;
    struct connection *connection;
    const uint8_t *message;
    uint8_t version;
    uint32_t xid;
    uint32_t experimenter; /* 0 unless it is an extension */
    uint32_t subtype;
    uint64_t number; /* among all requests */
    struct action_store *actions;
    enum request_phase phase;
    bool has_more; /* it is a multipart request's part, and not the last */
    struct reader body;
};

enum request_trait {
    MAY_BE_LONGER = 1 << 0,
    CHANGES_SWITCH = 1 << 1, /* so a slave may not send it, and a bundle may hold it */
};

/* How one type of message is served. The dispatcher has checked the size of the body. */
struct request_type {
    enum openflow_error (*serve)(struct request *request);
    uint16_t body_size;
    uint16_t traits;
};

/* An experimenter's message or multipart request. The size of its body leaves out the two IDs. */
struct extension_type {
    uint32_t experimenter;
    uint32_t subtype;
    uint8_t version; /* the only one that has it, or ANY_VERSION */
    struct request_type type;
};

#define ANY_VERSION 0

static inline bool request_type_fits(const struct request_type *type, size_t size)
{
    return size == type->body_size || (size > type->body_size && type->traits & MAY_BE_LONGER);
}

/* The message is whole, and of the connection's version. `type` is NULL if the switch does not know it. */
enum openflow_error request_serve(struct connection *connection, const uint8_t *message,
                                  const struct request_type *type, enum request_phase phase);

/* Checks the size and the controller's role, and serves the request. */
enum openflow_error request_serve_as(struct request *request, const struct request_type *type);

/* Reads the experimenter's ID, the subtype and `padding` bytes, and serves the request as the type that they
 * name. */
enum openflow_error request_serve_extension(struct request *request, const struct extension_type *types,
                                            size_t count, size_t padding);

/* The writer holds a header. Fill it in, then send it. */
struct writer *request_start_reply(struct request *request, enum ofp_type type);
struct writer *request_start_extension_reply(struct request *request, uint32_t subtype);
enum openflow_error request_send_reply(struct request *request);
