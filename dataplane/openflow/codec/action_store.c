#include "openflow/codec/action_store.h"

#include <string.h>

#include <knit/bytes.h>

#define N_TRANSPORTS 3

/* A flow cannot ensure TCP, UDP and SCTP at once, so the same port set in each of them in turn is how later
 * versions say OpenFlow 1.0's action. */
static bool ends_with_loose_port(struct action_list list)
{
    const struct action *first = list.count >= N_TRANSPORTS ? &list.items[list.count - N_TRANSPORTS] : NULL;

    if (!first || (first->field != FIELD_TCP_SRC && first->field != FIELD_TCP_DST))
        return false;
    for (unsigned i = 0; i < N_TRANSPORTS; i++) {
        if (first[i].type != ACTION_SET_FIELD || first[i].is_loose ||
            first[i].field != first->field + 2 * i || load_be16(first[i].value) != load_be16(first->value))
            return false;
    }
    return true;
}

enum openflow_error action_store_append(struct action_store *store, struct action_list *list,
                                        const struct action *action)
{
    struct action *stored = &store->actions[store->used];

    if (list->count == MAX_ACTIONS || store->used == ACTION_STORE_SIZE)
        return REFUSED_ACTION_TOO_MANY;
    memcpy(stored, action, sizeof *stored);
    store->used++;
    list->count++;
    if (ends_with_loose_port(*list)) {
        store->used -= N_TRANSPORTS - 1;
        list->count -= N_TRANSPORTS - 1;
        stored -= N_TRANSPORTS - 1;
        stored->is_loose = true;
    }
    return action_compile(stored);
}

enum openflow_error action_store_append_enqueue(struct action_store *store, struct action_list *list,
                                                uint16_t port, uint32_t queue)
{
    if (!action_store_can_enqueue_to(port))
        return REFUSED_ACTION_BAD_PORT;
    RETURN_IF_REFUSED(
        action_store_append(store, list, &(struct action){.type = ACTION_SET_QUEUE, .argument = queue}));
    RETURN_IF_REFUSED(
        action_store_append(store, list, &(struct action){.type = ACTION_OUTPUT, .argument = port}));
    return action_store_append(store, list, &(struct action){.type = ACTION_SET_QUEUE, .is_loose = true});
}
