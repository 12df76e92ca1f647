/* What the codecs of single actions share: the list that is being read or written, and layouts. */
#pragma once

#include "lib/channel/wire.h"
#include "openflow/codec/action_store.h"
#include "openflow/codec/known_headers.h"
#include "tables/program.h"

struct action_reading {
    uint8_t version;
    struct action_store *store;
    struct action_list *list;
    /* Set while the last action of an OpenFlow 1.0 flow is read, which may stand for an instruction. */
    struct instructions *instructions;
};

struct action_writing {
    struct writer *writer;
    struct known_headers known;
    bool has_match;     /* which must ensure the prerequisites of set-fields */
    bool has_room;      /* for one standard action to take 48 bytes */
    bool is_incomplete; /* the version cannot say something, and no note has said so yet */
    bool enqueues;      /* in OpenFlow 1.0, set-queues are not written, and make later outputs enqueues */
    bool has_queue;
    uint32_t queue;
};

enum piece_kind {
    PIECE_END,
    PIECE_PADDING,
    PIECE_NUMBER,
    PIECE_RANGE, /* a subfield's offset and width, in 16 bits */
    PIECE_FIELD, /* a subfield's header */
};

/* A layout is an array of these, which ends with a zeroed one. Each ties bytes to a member of an action. */
struct piece {
    uint8_t kind;
    uint8_t wire_size;
    uint8_t offset;
    uint8_t size;
};

#define PIECE(kind, wire_size, member)                                                      \
    {                                                                                       \
        kind, wire_size, offsetof(struct action, member), sizeof((struct action){0}.member) \
    }
#define PADDING(wire_size)       \
    {                            \
        PIECE_PADDING, wire_size \
    }
#define NUMBER(wire_size, member) PIECE(PIECE_NUMBER, wire_size, member)
#define RANGE(subfield) PIECE(PIECE_RANGE, 0, subfield)
#define HEADER(subfield) PIECE(PIECE_FIELD, 0, subfield)

enum openflow_error action_wire_read(struct reader *body, const struct piece *layout, struct action *action);
void action_wire_write(struct action_writing *writing, const struct piece *layout,
                       const struct action *action);

/* A field's header without a mask. One that is written takes four bytes, and is NXM's if there is one. */
enum openflow_error action_wire_read_field(struct reader *body, struct subfield *subfield);
void action_wire_write_field(struct action_writing *writing, struct subfield subfield);

/* Marks the list as incomplete if the version lacks the field. */
void action_wire_require_field(struct action_writing *writing, enum field_id id);

/* Refuses a body that was too short, or of which more than padding is left. */
static inline enum openflow_error action_wire_finish(const struct reader *body)
{
    return body->overrun || body->left >= OFP_ALIGNMENT ? REFUSED_ACTION_BAD_LENGTH : ACCEPTED;
}

/* Starts an experimenter's action, and returns where. */
size_t action_wire_start(struct writer *writer, uint32_t experimenter, uint16_t subtype);

/* Pads any action, and sets its length. */
void action_wire_end(struct writer *writer, size_t start);

/* What the action's parts hold. */
void action_wire_write_data(struct writer *writer, const struct action *action);
