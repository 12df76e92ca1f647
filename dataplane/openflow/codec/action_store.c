#include "openflow/codec/action_store.h"

#include <string.h>

#include <knit/bytes.h>
#include <knit/util.h>

#include "tables/action_check.h"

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
    ACTIONS_FOREACH (action, list) {
        if (action == first)
            return true;
    }
    return false; /* it lies in a clone */
}

static bool is_incomplete_note(const struct action *action)
{
    const size_t size = action->type == ACTION_NOTE ? action_data_size(action) : 0;

    for (size_t i = 0; i < size; i++) {
        if (action_data_byte(action, i) != (i < strlen(INCOMPLETE_NOTE) ? INCOMPLETE_NOTE[i] : 0))
            return false;
    }
    return size >= strlen(INCOMPLETE_NOTE);
}

/* Also refuses what no dump could show, or none could tell from its own mark. */
static enum openflow_error check(const struct action *action)
{
    const bool chooses = action->type == ACTION_MULTIPATH || action->type == ACTION_BUNDLE;

    if ((chooses && action->choice.destination.n_bits > MAX_RANGE_BITS) ||
        (action->type == ACTION_OUTPUT_FIELD && action->move.source.n_bits > MAX_RANGE_BITS))
        return REFUSED_ACTION_BAD_SET_LENGTH;
    return is_incomplete_note(action) ? REFUSED_ACTION_INCOMPLETE_DUMP : action_check(action);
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
        stored->spelling = SPELT_USUALLY;
    }
    return check(stored);
}

enum openflow_error action_store_append_whole(struct action_store *store, struct action_list *list,
                                              const struct action *action)
{
    const unsigned count = 1 + action->n_parts;
    struct action *stored = &store->actions[store->used];

    if (list->count + count > MAX_ACTIONS || store->used + count > ACTION_STORE_SIZE)
        return REFUSED_ACTION_TOO_MANY;
    memmove(stored, action, count * sizeof *stored);
    store->used += count;
    list->count += count;
    return check(stored);
}

enum openflow_error action_store_append_with_data(struct action_store *store, struct action_list *list,
                                                  const struct action *action, const uint8_t *data,
                                                  size_t size)
{
    const size_t n_parts = howmany(size, FIELD_MAX_SIZE);
    struct action *stored = &store->actions[store->used];

    if (n_parts >= MAX_ACTIONS || store->used + n_parts >= ACTION_STORE_SIZE)
        return REFUSED_ACTION_TOO_MANY;
    memset(stored, 0, (1 + n_parts) * sizeof *stored);
    memcpy(stored, action, sizeof *stored);
    stored->n_parts = n_parts;
    for (size_t i = 0; i < n_parts; i++) {
        stored[1 + i].type = ACTION_PART;
        stored[1 + i].argument = MIN(size - i * FIELD_MAX_SIZE, FIELD_MAX_SIZE);
        memcpy(stored[1 + i].value, data + i * FIELD_MAX_SIZE, stored[1 + i].argument);
    }
    return action_store_append_whole(store, list, stored);
}

static bool is_loose_when_loaded(enum field_id id)
{
    return id == FIELD_IP_DSCP || id == FIELD_IP_ECN || id == FIELD_IPV4_SRC || id == FIELD_IPV4_DST;
}

/* A load that sets the "present" bit gives an untagged frame a tag. */
static enum openflow_error append_loose_tag(struct action_store *store, struct action_list *list,
                                            uint16_t tci, bool is_priority)
{
    struct action action = {ACTION_SET_FIELD, is_priority ? FIELD_VLAN_PCP : FIELD_VLAN_VID,
                            .spelling = SPELT_AS_LOAD, .is_loose = true};

    subfield_place_number(action.field, is_priority ? tci >> LOOSE_PCP_SHIFT : tci, action.value);
    return action_store_append(store, list, &action);
}

enum openflow_error action_store_append_bits(struct action_store *store, struct action_list *list,
                                             enum field_id id, uint128_t number, uint128_t mask,
                                             enum action_spelling spelling)
{
    struct action actions[2];

    if (id == FIELD_VLAN_TCI && (mask == LOOSE_VID_BITS || mask == LOOSE_PCP_BITS) &&
        number & KEY_VLAN_PRESENT && !(number & ~mask))
        return append_loose_tag(store, list, (uint16_t)number, mask == LOOSE_PCP_BITS);
    memset(actions, 0, sizeof actions);
    actions[0].field = id;
    actions[0].spelling = spelling;
    if (mask == subfield_ones(subfield_width(id)) && !(number & ~mask)) {
        actions[0].type = ACTION_SET_FIELD;
        actions[0].is_loose = spelling == SPELT_AS_LOAD && is_loose_when_loaded(id);
        subfield_place_number(id, number, actions[0].value);
        if (subfield_number_of(id, actions[0].value) != number)
            return REFUSED_ACTION_BAD_SET_ARGUMENT;
    } else {
        actions[0].type = ACTION_SET_BITS;
        actions[0].n_parts = 1;
        store_be128(actions[0].value, number);
        actions[1].type = ACTION_PART;
        store_be128(actions[1].value, mask);
    }
    return action_store_append_whole(store, list, actions);
}

enum openflow_error action_store_open_clone(struct action_store *store, struct action_list *list,
                                            struct action_list *inner)
{
    if (store->nesting == MAX_CLONE_NESTING)
        return REFUSED_ACTION_TOO_MANY;
    RETURN_IF_REFUSED(action_store_append(store, list, &(struct action){.type = ACTION_CLONE}));
    store->nesting++;
    *inner = action_store_start_list(store);
    return ACCEPTED;
}

enum openflow_error action_store_close_clone(struct action_store *store, struct action_list *list,
                                             struct action_list inner)
{
    store->nesting--;
    if (list->count + inner.count > MAX_ACTIONS)
        return REFUSED_ACTION_TOO_MANY;
    list->items[list->count - 1].n_parts = inner.count;
    list->count += inner.count;
    return ACCEPTED;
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
