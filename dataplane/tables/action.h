/* Actions, in one form for every OpenFlow version, and the one table that describes them. */
#pragma once

#include <knit/port_number.h>

#include "base/subfield.h"
#include "lib/channel/openflow_error.h"

/* In one flow entry, bucket or packet-out, with their parts: few enough that any entry fits in a statistics
 * reply. */
#define MAX_ACTIONS 2048

#define QUEUE_ID_ALL UINT32_MAX
#define OUTPUT_WHOLE_FRAME UINT16_MAX /* as a `max_length` */

#define N_TABLES 254
#define TABLE_ALL 255
#define RESUBMIT_SAME_TABLE 255
#define MAX_CLAUSES 64
#define MAX_CLONE_NESTING 100

/* The standard ones are numbered as in OpenFlow 1.1 and later. Beside each extension stand the members of
 * `struct action` that it uses. ovs-actions(7) says what they do. */
enum action_type {
    ACTION_OUTPUT = 0,
    ACTION_COPY_TTL_OUT = 11,
    ACTION_COPY_TTL_IN = 12,
    ACTION_SET_MPLS_TTL = 15,
    ACTION_DEC_MPLS_TTL,
    ACTION_PUSH_VLAN,
    ACTION_POP_VLAN,
    ACTION_PUSH_MPLS,
    ACTION_POP_MPLS,
    ACTION_SET_QUEUE,
    ACTION_GROUP,
    ACTION_SET_NW_TTL,
    ACTION_DEC_NW_TTL,
    ACTION_SET_FIELD,
    ACTION_PUSH_PBB,
    ACTION_POP_PBB,
    ACTION_STANDARD_TYPES, /* of OpenFlow 1.3 */

    ACTION_COPY_FIELD = ACTION_STANDARD_TYPES, /* `move` */
    ACTION_METER,                              /* `argument` is the ID; `meter` */
    ACTION_SET_BITS,   /* `field`; `value` and one part's `value` are its number and mask, by store_be128() */
    ACTION_RESUBMIT,   /* `argument` is a port or PORT_IN_PORT; `table` or RESUBMIT_SAME_TABLE */
    ACTION_STACK_PUSH, /* `move.source` */
    ACTION_STACK_POP,  /* `move.destination` */
    ACTION_OUTPUT_FIELD,     /* `move.source`; `argument` is the max_len for the controller */
    ACTION_OUTPUT_TRUNCATED, /* `argument` is the port; `max_size` */
    ACTION_CLONE,            /* its parts are its actions */
    ACTION_NOTE,             /* data */
    ACTION_EXIT,
    ACTION_CONJUNCTION, /* `argument` is the ID; `clause` */
    ACTION_LEARN, /* `argument` is the limit, or 0; `learn`; then one part with `learn_more`, and two for
                   * each spec: `learn_spec`, and the immediate `value` by store_be128() */
    ACTION_FIN_TIMEOUT,      /* `fin_timeouts` */
    ACTION_MULTIPATH,        /* `argument` is the algorithm's; `choice` */
    ACTION_BUNDLE,           /* `choice`; data has the members, as big-endian 16-bit ports */
    ACTION_CHECK_PKT_LARGER, /* `argument` is the length; `move.destination` */
    ACTION_DEC_TTL_IDS,      /* data has the controllers' IDs, as big-endian 16-bit numbers */
    ACTION_CONTROLLER,       /* `argument` is a meter's ID, or 0; `controller`; data is the userdata */
    ACTION_UNROLL,           /* only in a continuation: later actions are of the flow in `origin` */
    ACTION_PART,             /* more of the action before it; for data, `argument` bytes of `value` */
    ACTION_TYPES,
};

/* Which of several forms with one effect an action came in, so that dumps can show it the same way. */
enum action_spelling {
    SPELT_USUALLY,
    SPELT_AS_LOAD,      /* a set-field or set-bits: load, and not set_field */
    SPELT_AS_ORIGINAL,  /* another of two forms, such as the ONF's copy-field; the codec says which */
    SPELT_AS_SUCCESSOR, /* a set-field or set-bits: set_tunnel64 for the tunnel ID, or else reg_load2 */
};

enum action_argument {
    ARGUMENT_NONE,
    ARGUMENT_TTL,
    ARGUMENT_ETHERTYPE,
    ARGUMENT_ID,
    ARGUMENT_PORT,
    ARGUMENT_FIELD,
    ARGUMENT_OTHER,
};

/* An action set holds one action for each slot, and runs them in this order (OpenFlow 1.3.5, 5.10). */
enum action_slot {
    SLOT_COPY_TTL_IN,
    SLOT_POP_VLAN,
    SLOT_POP_MPLS,
    SLOT_POP_PBB,
    SLOT_PUSH_MPLS,
    SLOT_PUSH_PBB,
    SLOT_PUSH_VLAN,
    SLOT_COPY_TTL_OUT,
    SLOT_DEC_MPLS_TTL,
    SLOT_DEC_NW_TTL,
    SLOT_SET_MPLS_TTL,
    SLOT_SET_NW_TTL,
    SLOT_SET_FIELD,
    SLOT_SET_QUEUE = SLOT_SET_FIELD + FIELD_STANDARD_COUNT,
    SLOT_GROUP,
    SLOT_OUTPUT,
    ACTION_SLOTS,
    SLOT_RESUBMIT, /* runs if there is neither a group nor an output */
    SLOT_NONE,     /* it cannot be in a set */
};

struct action_info {
    const char *name; /* NULL where there is no such type */
    uint8_t argument;
    uint8_t slot;
    uint8_t depth;
};

extern const struct action_info action_infos[ACTION_TYPES];

/* Of an output to the controller. */
struct delivery {
    uint16_t max_length;
    uint16_t controller_id; /* only connections with this ID get the packet; they start with 0 */
};

/* What multipath and bundle hash. Numbered as on the wire, like the next three. */
enum hash_fields {
    HASH_ETH_SRC,
    HASH_SYMMETRIC_L4,
    HASH_SYMMETRIC_L3L4,
    HASH_SYMMETRIC_L3L4_UDP,
    HASH_NW_SRC,
    HASH_NW_DST,
    HASH_SYMMETRIC_L3,
    HASH_FIELD_SETS,
};

enum multipath_algorithm {
    MULTIPATH_MODULO_N,
    MULTIPATH_HASH_THRESHOLD,
    MULTIPATH_HRW,
    MULTIPATH_ITER_HASH,
    MULTIPATH_ALGORITHMS,
};

enum bundle_algorithm {
    BUNDLE_ACTIVE_BACKUP,
    BUNDLE_HRW,
    BUNDLE_ALGORITHMS,
};

enum learn_flag {
    LEARN_SEND_FLOW_REMOVED = 1 << 0,
    LEARN_DELETE_LEARNED = 1 << 1,
    LEARN_WRITE_RESULT = 1 << 2,
    LEARN_FLAGS = (1 << 3) - 1,
};

/* What a spec of a learn action adds to the flow. */
enum learn_target {
    LEARN_MATCH,
    LEARN_LOAD,
    LEARN_OUTPUT, /* has no destination */
    LEARN_TARGETS,
};

struct fin_timeouts {
    uint16_t idle;
    uint16_t hard;
};

struct learn_spec {
    struct subfield source; /* of an immediate value, just `n_bits` */
    struct subfield destination;
    uint8_t target;
    bool is_immediate;
};

/* A list is flat and holds no pointer to itself: an action that needs more room is followed by its `n_parts`
 * parts. Unused bytes are zero, so that actions compare as memory. */
struct action {
    uint8_t type;
    uint8_t field;
    uint16_t n_parts : 12;
    uint16_t spelling : 3;
    /* From OpenFlow 1.0, whose set-fields presuppose nothing: one for a VLAN field pushes a tag if there is
     * none, and one for a TCP or UDP port serves both. Also marks the set-queue that ends an enqueue. */
    bool is_loose : 1;
    uint32_t argument;
    union {
        uint8_t value[FIELD_MAX_SIZE]; /* of a set-field: placed as in the key */
        struct delivery delivery;
        struct group *group; /* this and the next are filled in when the list is resolved */
        struct meter *meter;
        uint8_t table;
        uint32_t max_size;
        struct {
            struct subfield source;
            struct subfield destination;
        } move;
        struct {
            uint8_t index; /* from 0 */
            uint8_t count;
        } clause;
        struct {
            uint64_t cookie;
            uint16_t priority;
            uint16_t idle_timeout;
            uint16_t hard_timeout;
            uint8_t table;
            uint8_t flags;
        } learn;
        struct {
            struct fin_timeouts fin_timeouts;
            struct subfield result; /* one bit, with LEARN_WRITE_RESULT */
        } learn_more;
        struct learn_spec learn_spec;
        struct fin_timeouts fin_timeouts;
        struct {
            struct subfield destination; /* no bits for a bundle that outputs */
            uint16_t basis;
            uint16_t max_link; /* of multipath */
            uint8_t fields;
            uint8_t algorithm;
        } choice;
        struct {
            struct delivery delivery;
            uint8_t reason; /* numbered as in OpenFlow 1.4 */
            bool pauses;
        } controller;
        struct {
            uint64_t cookie;
            uint8_t table;
        } origin;
    };
};

_Static_assert(sizeof(struct action) == 8 + FIELD_MAX_SIZE, "no member of the union is larger than a value");
_Static_assert(MAX_ACTIONS <= 1 << 12, "`n_parts` has 12 bits");

#define ACTION_MAX_DATA_SIZE ((MAX_ACTIONS - 1) * FIELD_MAX_SIZE)

static inline const struct action *action_next(const struct action *action)
{
    return action + 1 + action->n_parts;
}

/* A loop over a list's items, in place of this, also meets the parts and the actions inside clones. */
#define ACTIONS_FOREACH(action, list)                                                          \
    for (const struct action *(action) = (list).items; (action) < (list).items + (list).count; \
         (action) = action_next(action))

static inline size_t action_data_size(const struct action *action)
{
    return action->n_parts ? (size_t)(action->n_parts - 1) * FIELD_MAX_SIZE + action[action->n_parts].argument
                           : 0;
}

static inline uint8_t action_data_byte(const struct action *action, size_t at)
{
    return action[1 + at / FIELD_MAX_SIZE].value[at % FIELD_MAX_SIZE];
}

/* For data that is a list of 16-bit numbers. */
static inline uint16_t action_data_number(const struct action *action, size_t index)
{
    return action_data_byte(action, 2 * index) << 8 | action_data_byte(action, 2 * index + 1);
}

/* The port that it names, or else PORT_ANY. */
static inline uint16_t action_output_port(const struct action *action)
{
    if (action->type == ACTION_OUTPUT || action->type == ACTION_OUTPUT_TRUNCATED)
        return action->argument;
    return action->type == ACTION_CONTROLLER ? PORT_CONTROLLER : PORT_ANY;
}

/* Whether it takes the translator to run it. */
static inline bool action_is_extension(const struct action *action)
{
    return action->type >= ACTION_STANDARD_TYPES ||
           (action->type == ACTION_SET_FIELD &&
            (field_is_extension(action->field) || action->field == FIELD_IN_PORT));
}

struct action_list {
    struct action *items;
    unsigned count;
};

static inline struct action_list action_parts(const struct action *action)
{
    return (struct action_list){(struct action *)action + 1, action->n_parts};
}

/* Points the list's loose set-fields for TCP ports at the ports of the protocol that the match names, which
 * is how other versions will show them. */
void action_list_fit_ports(struct action_list list, const struct match *match);

enum parse_depth action_list_depth(struct action_list list);
bool action_list_outputs_to(struct action_list list, uint16_t port);
bool action_list_has(struct action_list list, enum action_type type);

/* Standard actions on their way into a set. All zeros in `filled` is an empty one. */
struct action_set {
    uint64_t filled;
    const struct action *slots[ACTION_SLOTS];
};

static inline void action_set_write(struct action_set *set, struct action_list list)
{
    for (unsigned i = 0; i < list.count; i++) {
        const unsigned slot = action_infos[list.items[i].type].slot + list.items[i].field;

        set->slots[slot] = &list.items[i];
        set->filled |= UINT64_C(1) << slot;
    }
}

/* Copies the set's actions in the order in which they run, at most ACTION_SLOTS of them. */
struct action_list action_set_flatten(const struct action_set *set, struct action *room);

/* The set that results from writing these lists in turn. If it has extensions, every action that sets or
 * copies a field runs, in the order of writing. `room` holds as many actions as the lists; without
 * extensions, ACTION_SLOTS will do. */
struct action_list action_lists_as_set(const struct action_list *lists, unsigned n_lists,
                                       struct action *room);

static inline struct action_list action_list_as_set(struct action_list list, struct action *room)
{
    return action_lists_as_set(&list, 1, room);
}
