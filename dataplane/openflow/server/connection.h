/* What the switch keeps for each controller that has exchanged hellos with it. */
#pragma once

#include "bridge/datapath.h"
#include "lib/channel/channel.h"
#include "openflow/codec/action_codec.h"

/* The asynchronous messages, in the order of OpenFlow 1.4's properties for them. */
enum notice_kind {
    NOTICE_PACKET_IN,
    NOTICE_PORT_STATUS,
    NOTICE_FLOW_REMOVED,
    NOTICE_ROLE_STATUS,
    NOTICE_TABLE_STATUS,
    NOTICE_REQUEST_FORWARD,
    NOTICE_KINDS,
};

struct connection {
    LIST_ENTRY(connection) siblings;
    struct switch_state *state;
    struct channel *channel;
    const struct target *target;
    uint8_t version;
    enum ofp_controller_role role;
    uint16_t controller_id; /* 0 but for a helper, which gets only the packet-ins that name it */
    uint16_t short_id;      /* of OpenFlow 1.5's role requests; only a label */

    /* What it has asked for with Nicira's messages. */
    bool uses_nxm;     /* in flow-removed messages */
    bool names_tables; /* in the upper byte of an OpenFlow 1.0 flow-mod's command */
    enum nx_packet_in_format packet_in_format;

    /* A bit for each reason, as the switch numbers them: as a slave, and in the other roles. */
    uint32_t notice_masks[NOTICE_KINDS][2];

    /* Each is NULL or empty until it is needed. */
    struct packet_in_backlog *backlog;
    struct flow_monitors *monitors;
    LIST_HEAD(, bundle) bundles;
    struct writer table_features; /* the parts of a request so far */
    uint32_t table_features_xid;
    bool table_features_failed; /* so its remaining parts are passed over */
};

/* What all connections share. */
struct switch_state {
    struct datapath *datapath;
    const struct settings *settings;
    LIST_HEAD(, connection) connections;
    bool has_generation;
    uint64_t generation;
    bool reports_nx_match; /* as the mode for fragments, which does what the normal one does */
    struct buffers *buffers;
    struct holding *holding;                                /* NULL unless repeats are held */
    struct table_description *table_descriptions[N_TABLES]; /* NULL unless a controller has written one */

    const struct request *request; /* that is being served, if any */
    uint64_t n_requests;
    uint64_t n_packet_ins; /* frames, however many controllers got each */
    uint64_t n_abandoned;  /* packet-ins in the backlogs of connections that ended */
    uint64_t n_packet_outs;
    struct writer reply;
    struct writer notice;
    struct action_store actions;
    struct action_store spare_actions; /* for while a suspended task has the others */
};

static inline bool connection_wants(const struct connection *connection, enum notice_kind kind,
                                    unsigned reason)
{
    return connection->notice_masks[kind][connection->role != OFPCR_ROLE_SLAVE] & 1U << reason &&
           channel_is_ready(connection->channel);
}

/* Call after changing a role or a mask, so that the pipeline knows which packet-ins are wanted. */
void connection_note_wishes(struct switch_state *state);

static inline void connection_send(const struct connection *connection, const struct writer *message)
{
    channel_send(connection->channel, message->bytes, message->size);
}

static inline void connection_send_news(const struct connection *connection, const struct writer *message)
{
    channel_send_news(connection->channel, message->bytes, message->size);
}
