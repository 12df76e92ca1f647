#include "openflow/action_store.h"

#include <string.h>

enum refusal action_store_append(struct action_store *store, struct action_list *list,
                                 const struct action *action)
{
    struct action *stored = &store->actions[store->used];

    if (list->count == MAX_ACTIONS || store->used == ACTION_STORE_SIZE)
        return REFUSED_ACTION_TOO_MANY;
    memcpy(stored, action, sizeof *stored);
    store->used++;
    list->count++;
    return action_compile(stored);
}

enum refusal action_store_append_enqueue(struct action_store *store, struct action_list *list, uint16_t port,
                                         uint32_t queue)
{
    if (!action_store_can_enqueue_to(port))
        return REFUSED_ACTION_BAD_PORT;
    RETURN_IF_REFUSED(
        action_store_append(store, list, &(struct action){.type = ACTION_SET_QUEUE, .argument = queue}));
    RETURN_IF_REFUSED(
        action_store_append(store, list, &(struct action){.type = ACTION_OUTPUT, .argument = port}));
    return action_store_append(store, list, &(struct action){.type = ACTION_SET_QUEUE, .is_loose = true});
}
