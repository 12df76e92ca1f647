#include "openflow/server/bundles.h"

#include "lib/channel/openflow_error_codec.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/task.h"
#include "openflow/server/receipt.h"
#include "openflow/server/request_types.h"
#include "tables/transaction.h"

/* For each connection. The size is that of some two million flow-mods. */
#define MAX_BUNDLES 256
#define MAX_BUNDLED_SIZE ((size_t)256 << 20)

#define BUNDLE_FLAGS (OFPBF_ATOMIC | OFPBF_ORDERED)

#define PIECE_SIZE ((size_t)1 << 20) /* so that a bundle is never moved or freed in one long step */

struct piece {
    STAILQ_ENTRY(piece) siblings;
    struct writer messages;
};

struct bundle {
    LIST_ENTRY(bundle) siblings;
    uint32_t id;
    uint16_t flags;
    bool is_closed;
    size_t size;
    STAILQ_HEAD(, piece) pieces;
    struct piece *last;
};

static struct bundle *find(const struct connection *connection, uint32_t id)
{
    struct bundle *bundle = LIST_FIRST(&connection->bundles);

    while (bundle && bundle->id != id)
        bundle = LIST_NEXT(bundle, siblings);
    return bundle;
}

static void discard(struct bundle *bundle)
{
    LIST_REMOVE(bundle, siblings);
    for (struct piece *piece = STAILQ_FIRST(&bundle->pieces), *next; piece; piece = next) {
        next = STAILQ_NEXT(piece, siblings);
        free(piece->messages.bytes);
        free(piece);
        task_yield_at_once();
    }
    free(bundle);
}

void bundles_discard_all(struct connection *connection)
{
    for (struct bundle *bundle = LIST_FIRST(&connection->bundles), *next; bundle; bundle = next) {
        next = LIST_NEXT(bundle, siblings);
        discard(bundle);
    }
}

static enum openflow_error open_bundle(struct connection *connection, uint32_t id, uint16_t flags)
{
    struct bundle *bundle;
    unsigned count = 0;

    if (flags & ~BUNDLE_FLAGS)
        return REFUSED_BUNDLE_BAD_FLAGS;
    LIST_FOREACH (bundle, &connection->bundles, siblings)
        count++;
    if (count == MAX_BUNDLES)
        return REFUSED_BUNDLE_OUT_OF_BUNDLES;
    bundle = memory_zeroed(sizeof *bundle);
    bundle->id = id;
    bundle->flags = flags;
    STAILQ_INIT(&bundle->pieces);
    LIST_INSERT_HEAD(&connection->bundles, bundle, siblings);
    return ACCEPTED;
}

/* Returns the message at which staging has stopped, or NULL. */
static const uint8_t *serve_all(struct connection *connection, const struct bundle *bundle,
                                enum request_phase phase, enum openflow_error *of_error)
{
    const struct piece *piece;

    STAILQ_FOREACH (piece, &bundle->pieces, siblings) {
        const uint8_t *end = piece->messages.bytes + piece->messages.size;

        for (const uint8_t *message = piece->messages.bytes; message < end;
             message += load_be16(message + 2)) {
            *of_error = request_serve(connection, message, request_types_find(message), phase);
            if (*of_error && phase == PHASE_STAGING)
                return message;
            /* Such as a packet-out whose group a later message has deleted. */
            if (*of_error)
                LOG_WARNING("%s: a committed bundle's message with xid %#x had no effect: %s",
                            connection->target->text, load_be32(message + 4), openflow_error_name(*of_error));
            task_yield();
        }
    }
    return NULL;
}

static enum openflow_error commit(struct connection *connection, const struct bundle *bundle)
{
    struct tables *tables = connection->state->datapath->fabric.tables;
    enum openflow_error of_error = ACCEPTED;
    const uint8_t *culprit;

    transaction_begin(tables);
    culprit = serve_all(connection, bundle, PHASE_STAGING, &of_error);
    if (culprit) {
        transaction_abort(tables);
        channel_refuse(connection->channel, culprit, of_error);
        return REFUSED_BUNDLE_FAILED;
    }
    transaction_commit(tables);
    serve_all(connection, bundle, PHASE_COMMITTED, &of_error);
    return ACCEPTED;
}

/* Whatever the outcome, only a bundle that has been closed in good order is left. */
static enum openflow_error control_existing(struct connection *connection, struct bundle *bundle,
                                            uint16_t type, uint16_t flags)
{
    enum openflow_error of_error = ACCEPTED;

    if (type == OFPBCT_OPEN_REQUEST)
        of_error = REFUSED_BUNDLE_BAD_ID;
    else if (type != OFPBCT_DISCARD_REQUEST && flags != bundle->flags)
        of_error = REFUSED_BUNDLE_BAD_FLAGS;
    else if (type == OFPBCT_CLOSE_REQUEST && bundle->is_closed)
        of_error = REFUSED_BUNDLE_CLOSED;
    else if (type == OFPBCT_COMMIT_REQUEST)
        of_error = commit(connection, bundle);
    if (type == OFPBCT_CLOSE_REQUEST && !of_error)
        bundle->is_closed = true;
    else
        discard(bundle);
    return of_error;
}

static enum openflow_error check_properties(struct request *request)
{
    if (request->version == OFP_VERSION_1_3)
        return request->body.left > 0 ? REFUSED_REQUEST_BAD_LENGTH : ACCEPTED;
    return read_no_properties(&request->body);
}

enum openflow_error bundles_serve_control(struct request *request)
{
    uint32_t id = read_u32(&request->body);
    uint16_t type = read_u16(&request->body);
    uint16_t flags = read_u16(&request->body);
    struct bundle *bundle = find(request->connection, id);
    struct writer *reply;

    if (type > OFPBCT_DISCARD_REQUEST || type % 2)
        return REFUSED_BUNDLE_BAD_TYPE;
    if (flags & OFPBF_TIME && request->version >= OFP_VERSION_1_5)
        return REFUSED_BUNDLE_CANNOT_SCHEDULE;
    RETURN_IF_REFUSED(check_properties(request));
    if (bundle)
        RETURN_IF_REFUSED(control_existing(request->connection, bundle, type, flags));
    else
        RETURN_IF_REFUSED(type == OFPBCT_OPEN_REQUEST ? open_bundle(request->connection, id, flags)
                                                      : REFUSED_BUNDLE_BAD_ID);
    reply = request->experimenter ? request_start_extension_reply(request, ONF_ET_BUNDLE_CONTROL)
                                  : request_start_reply(request, OFPT_BUNDLE_CONTROL);
    write_u32(reply, id);
    write_u16(reply, type + 1);
    write_u16(reply, flags);
    return type == OFPBCT_COMMIT_REQUEST ? receipt_send(request) : request_send_reply(request);
}

static enum openflow_error read_message(struct request *request, const uint8_t **message)
{
    struct reader *body = &request->body;
    uint16_t size = load_be16(body->at + 2);

    *message = read_bytes(body, size);
    if (!*message || size < OFP_HEADER_SIZE)
        return REFUSED_BUNDLE_BAD_LENGTH;
    read_bytes(body, MIN(body->left, (size_t)roundup(size, OFP_ALIGNMENT) - size));
    RETURN_IF_REFUSED(check_properties(request));
    if ((*message)[0] != request->version)
        return REFUSED_REQUEST_BAD_VERSION;
    if (load_be32(*message + 4) != request->xid)
        return REFUSED_BUNDLE_BAD_XID;
    return request_types_check_for_bundle(*message);
}

static size_t bundled_size(const struct connection *connection)
{
    const struct bundle *bundle;
    size_t size = 0;

    LIST_FOREACH (bundle, &connection->bundles, siblings)
        size += bundle->size;
    return size;
}

/* A writer doubles its room. */
static bool has_memory(const struct bundle *bundle, size_t size)
{
    const struct writer *messages = bundle && bundle->last ? &bundle->last->messages : &(struct writer){0};

    return memory_budget_admits(size + (messages->size + size > messages->room ? messages->room + size : 0));
}

static void append(struct bundle *bundle, const uint8_t *message, size_t size)
{
    if (!bundle->last || bundle->last->messages.size + size > PIECE_SIZE) {
        bundle->last = memory_zeroed(sizeof *bundle->last);
        STAILQ_INSERT_TAIL(&bundle->pieces, bundle->last, siblings);
    }
    write_bytes(&bundle->last->messages, message, size);
    bundle->size += size;
}

enum openflow_error bundles_serve_add(struct request *request)
{
    struct connection *connection = request->connection;
    uint32_t id = read_u32(&request->body);
    uint16_t flags = (uint16_t)read_u32(&request->body); /* after two bytes of padding */
    const uint8_t *message;
    struct bundle *bundle;

    if (connection->role == OFPCR_ROLE_SLAVE)
        return REFUSED_REQUEST_IS_SLAVE;
    RETURN_IF_REFUSED(read_message(request, &message));
    if (bundled_size(connection) + load_be16(message + 2) > MAX_BUNDLED_SIZE ||
        !has_memory(find(connection, id), load_be16(message + 2)))
        return REFUSED_BUNDLE_TOO_MANY;
    if (!find(connection, id))
        RETURN_IF_REFUSED(open_bundle(connection, id, flags));
    bundle = find(connection, id);
    if (bundle->is_closed || flags != bundle->flags) {
        enum openflow_error of_error = bundle->is_closed ? REFUSED_BUNDLE_CLOSED : REFUSED_BUNDLE_BAD_FLAGS;

        discard(bundle);
        return of_error;
    }
    append(bundle, message, load_be16(message + 2));
    return ACCEPTED;
}
