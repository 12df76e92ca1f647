/* Holds the actions of one message, or of one line of text, while it is served. */
#pragma once

#include "tables/action.h"

/* More than any message has, since no action is under eight bytes long. */
#define ACTION_STORE_SIZE 8192

/* The note that marks a flow which a dump could not show whole. It is refused, so that such a flow cannot be
 * loaded back with another meaning. */
#define INCOMPLETE_NOTE "incomplete"

/* The bits of vlan_tci whose load is OpenFlow 1.0's action for the ID or the priority, if it sets the
 * "present" bit. */
#define LOOSE_VID_BITS 0x1fff
#define LOOSE_PCP_BITS 0xf000
#define LOOSE_PCP_SHIFT 13

/* The widest subfield that a load on the wire, an output to a field, a multipath or a bundle can name. */
#define MAX_RANGE_BITS 64

struct action_store {
    unsigned used;
    unsigned nesting; /* of the clones that are open */
    struct action actions[ACTION_STORE_SIZE];
};

/* Only the latest list can be appended to. */
static inline struct action_list action_store_start_list(struct action_store *store)
{
    return (struct action_list){store->actions + store->used, 0};
}

/* Checks the action, which has no parts. Set-fields of one value for the TCP, UDP and SCTP port become one
 * loose action. */
enum openflow_error action_store_append(struct action_store *store, struct action_list *list,
                                        const struct action *action);

/* The action is followed by its parts, each of the type ACTION_PART. */
enum openflow_error action_store_append_whole(struct action_store *store, struct action_list *list,
                                              const struct action *action);

/* Makes the action's parts of the data. */
enum openflow_error action_store_append_with_data(struct action_store *store, struct action_list *list,
                                                  const struct action *action, const uint8_t *data,
                                                  size_t size);

/* Sets the masked bits of the field's number: by a set-field if those are all, or else by a set-bits. The
 * loads by which dumps show a loose set-field become that again. */
enum openflow_error action_store_append_bits(struct action_store *store, struct action_list *list,
                                             enum field_id id, uint128_t number, uint128_t mask,
                                             enum action_spelling spelling);

/* Append the clone's actions to `inner` in between. Close a clone that was opened, even after an error. */
enum openflow_error action_store_open_clone(struct action_store *store, struct action_list *list,
                                            struct action_list *inner);
enum openflow_error action_store_close_clone(struct action_store *store, struct action_list *list,
                                             struct action_list inner);

/* OpenFlow 1.0.2, 5.2.4. */
static inline bool action_store_can_enqueue_to(uint16_t port)
{
    return port_number_is_physical(port) || port == PORT_IN_PORT;
}

/* OpenFlow 1.0's enqueue: an output that alone uses the queue. */
enum openflow_error action_store_append_enqueue(struct action_store *store, struct action_list *list,
                                                uint16_t port, uint32_t queue);
