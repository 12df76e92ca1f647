/* Actions, in one form for every OpenFlow version, and the one table that describes them. */
#pragma once

#include <knit/port_number.h>

#include "base/field.h"
#include "lib/channel/openflow_error.h"

/* In one flow entry, bucket or packet-out: few enough that any entry fits in a statistics reply. */
#define MAX_ACTIONS 2048

#define QUEUE_ID_ALL UINT32_MAX
#define OUTPUT_WHOLE_FRAME UINT16_MAX /* as a `max_length` */

/* Numbered as in OpenFlow 1.1 and later. */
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
    ACTION_TYPES,
};

enum action_argument {
    ARGUMENT_NONE,
    ARGUMENT_TTL,
    ARGUMENT_ETHERTYPE,
    ARGUMENT_ID,
    ARGUMENT_PORT,
    ARGUMENT_FIELD,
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
    SLOT_SET_QUEUE = SLOT_SET_FIELD + FIELD_COUNT,
    SLOT_GROUP,
    SLOT_OUTPUT,
    ACTION_SLOTS,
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

/* Unused bytes are zero, so that actions compare as memory. */
struct action {
    uint8_t type;
    uint8_t field;
    uint8_t slot; /* filled in by action_compile() */
    /* From OpenFlow 1.0, whose set-fields presuppose nothing: one for a VLAN field pushes a tag if there is
     * none, and one for a TCP or UDP port serves both. Also marks the set-queue that ends an enqueue. */
    bool is_loose;
    uint32_t argument;
    union {
        uint8_t value[FIELD_MAX_SIZE]; /* placed as in the key */
        struct delivery delivery;
        struct group *group; /* filled in by group_table_resolve() */
    };
};

struct action_list {
    struct action *items;
    unsigned count;
};

/* Points the list's loose set-fields for TCP ports at the ports of the protocol that the match names, which
 * is how other versions will show them. */
void action_list_fit_ports(struct action_list list, const struct match *match);

/* Checks what can be checked of an action alone, and chooses its slot. */
enum openflow_error action_compile(struct action *action);

enum parse_depth action_list_depth(struct action_list list);
bool action_list_outputs_to(struct action_list list, uint16_t port);

/* Checks that each set-field's prerequisite holds for the packets of `match`, which is changed along
 * with them as tags come and go. */
enum openflow_error action_list_check_against(struct action_list list, struct match *match);

/* Actions on their way into a set. All zeros in `filled` is an empty one. */
struct action_set {
    uint64_t filled;
    const struct action *slots[ACTION_SLOTS];
};

static inline void action_set_write(struct action_set *set, struct action_list list)
{
    for (unsigned i = 0; i < list.count; i++) {
        set->slots[list.items[i].slot] = &list.items[i];
        set->filled |= UINT64_C(1) << list.items[i].slot;
    }
}

/* Copies the set's actions in the order in which they run, at most ACTION_SLOTS of them. */
struct action_list action_set_flatten(const struct action_set *set, struct action *room);

/* The list as an action set. `room` holds as many actions as the list, or ACTION_SLOTS. */
struct action_list action_list_as_set(struct action_list list, struct action *room);
