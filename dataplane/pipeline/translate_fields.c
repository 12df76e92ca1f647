#include "pipeline/translate_fields.h"

#include "pipeline/set_field.h"

#define PCP_BITS 0xe000

static bool emit_rewrite(struct translation *translation, const struct action *action)
{
    struct op op = {OP_REWRITE, .action = *action};

    op.action.n_parts = 0;
    return translation_emit(translation, &op);
}

static bool push_vlan(struct translation *translation, uint16_t type)
{
    struct packet_model *model = &translation->model;

    model->key.headers |= model->key.vlan_tci ? KEY_HAS_INNER_TAG : 0;
    model->key.vlan_tci |= htobe16(KEY_VLAN_PRESENT);
    model->growth += VLAN_TAG_SIZE;
    model->latent_tci = 0;
    return emit_rewrite(translation, &(struct action){ACTION_PUSH_VLAN, .argument = type});
}

static void pop_vlan(struct translation *translation)
{
    struct packet_model *model = &translation->model;

    model->latent_tci = 0;
    if (!model->is_stale && !model->key.vlan_tci)
        return;
    model->is_stale |= model->key.headers & KEY_HAS_INNER_TAG;
    model->key.vlan_tci = 0;
    model->growth -= VLAN_TAG_SIZE;
    emit_rewrite(translation, &(struct action){ACTION_POP_VLAN});
}

/* For a field of the frame, with a fresh key. */
static bool set_header_field(struct translation *translation, enum field_id id, const uint8_t *placed)
{
    struct packet_model *model = &translation->model;
    struct action action = {ACTION_SET_FIELD, id};

    if (!set_field_in_key(&model->key, id, placed))
        return true;
    /* Neighbour discovery's addresses are set only if the packet has the option. */
    model->is_stale = field_names_next_header(id) || id == FIELD_IPV6_ND_SLL || id == FIELD_IPV6_ND_TLL;
    model->has_new_ttl |= id == FIELD_IP_TTL || id == FIELD_MPLS_TTL;
    memcpy(action.value, placed, fields[id].size);
    return emit_rewrite(translation, &action);
}

/* The present bit pushes or pops the tag. */
static void set_vlan_tci(struct translation *translation, uint16_t tci)
{
    uint8_t placed[sizeof tci];

    if (!(tci & KEY_VLAN_PRESENT)) {
        pop_vlan(translation);
        translation->model.latent_tci = tci;
        return;
    }
    store_be16(placed, tci);
    if ((translation->model.key.vlan_tci || push_vlan(translation, ETH_P_8021Q)) &&
        set_header_field(translation, FIELD_VLAN_VID, placed) &&
        (be16toh(translation->model.key.vlan_tci) ^ tci) & PCP_BITS)
        set_header_field(translation, FIELD_VLAN_PCP, placed);
}

static void set_whole_field(struct translation *translation, enum field_id id, const uint8_t *placed)
{
    const struct field *field = &fields[id];

    if (field->layer == LAYER_PIPELINE)
        memcpy(translation->model.key.bytes + field->key_offset, placed, field->size);
    else if (!translation_refresh_key(translation))
        return;
    else if (id == FIELD_VLAN_TCI)
        set_vlan_tci(translation, load_be16(placed));
    else
        set_header_field(translation, id == FIELD_IP_TOS ? FIELD_IP_DSCP : id, placed);
}

static void set_field_loosely(struct translation *translation, const struct action *action)
{
    const struct flow_key *key = &translation->model.key;

    if (fields[action->field].layer != LAYER_VLAN || key->vlan_tci || push_vlan(translation, ETH_P_8021Q))
        set_header_field(translation, set_field_fit_port(key, action->field), action->value);
}

void translate_rewrite(struct translation *translation, const struct action *action)
{
    struct packet_model *model = &translation->model;
    const uint8_t ttl = action->argument;

    if (action->type == ACTION_SET_FIELD &&
        (action_is_extension(action) || fields[action->field].layer == LAYER_PIPELINE)) {
        set_whole_field(translation, action->field, action->value);
    } else if (model->is_stale || action->type == ACTION_SET_QUEUE) {
        emit_rewrite(translation, action);
    } else if (action->type == ACTION_SET_FIELD && action->is_loose) {
        set_field_loosely(translation, action);
    } else if (action->type == ACTION_SET_FIELD) {
        set_header_field(translation, action->field, action->value);
    } else if (action->type == ACTION_SET_NW_TTL || action->type == ACTION_SET_MPLS_TTL) {
        set_header_field(translation, action->type == ACTION_SET_NW_TTL ? FIELD_IP_TTL : FIELD_MPLS_TTL,
                         &ttl);
    } else if (action->type == ACTION_PUSH_VLAN) {
        push_vlan(translation, action->argument);
    } else if (action->type == ACTION_POP_VLAN) {
        pop_vlan(translation);
    } else {
        model->is_stale = true;
        emit_rewrite(translation, action);
    }
}

bool translate_decrement_expires(struct translation *translation, const struct action *action)
{
    const bool is_mpls = action->type == ACTION_DEC_MPLS_TTL;
    const enum field_id id = is_mpls ? FIELD_MPLS_TTL : FIELD_IP_TTL;
    struct packet_model *model = &translation->model;
    uint8_t *ttl = &model->key.bytes[fields[id].key_offset];

    if (!translation_refresh_key(translation) || !field_is_in_key(&fields[id], &model->key))
        return false;
    if (model->has_new_ttl)
        translation_depend_on(translation, id);
    if (*ttl <= 1)
        return true;
    --*ttl;
    model->has_new_ttl = true;
    emit_rewrite(translation, &(struct action){is_mpls ? ACTION_DEC_MPLS_TTL : ACTION_DEC_NW_TTL});
    return false;
}

bool translate_read(struct translation *translation, struct subfield subfield, uint128_t *number)
{
    const struct packet_model *model = &translation->model;

    if (fields[subfield.field].layer != LAYER_PIPELINE && !translation_refresh_key(translation))
        return false;
    translation_depend_on(translation, subfield.field);
    *number = subfield.field == FIELD_VLAN_TCI && !model->key.vlan_tci
                  ? model->latent_tci >> subfield.offset & subfield_ones(subfield.n_bits)
                  : subfield_read(subfield, &model->key);
    return true;
}

void translate_write_bits(struct translation *translation, enum field_id id, uint128_t number, uint128_t mask)
{
    uint8_t placed[FIELD_MAX_SIZE];
    uint128_t old = 0;

    if (mask != subfield_ones(subfield_width(id)) && !translate_read(translation, subfield_whole(id), &old))
        return;
    subfield_place_number(id, (old & ~mask) | (number & mask), placed);
    set_whole_field(translation, id, placed);
}

void translate_write(struct translation *translation, struct subfield subfield, uint128_t number)
{
    const struct field *field = &fields[subfield.field];

    translate_write_bits(translation, subfield.field, number << subfield.offset, subfield_mask(subfield));
    if (!translation->model.is_stale && field_is_in_key(field, &translation->model.key))
        TRACE(translation, field, subfield.field, translation->model.key.bytes + field->key_offset);
}

bool translate_stack_entry(struct translation *translation, const struct stack_entry *entry)
{
    if (translation->n_stack_nodes == STACK_MAX_ENTRIES) {
        TRACE(translation, remark, "limit", "more than %d values on the stack", STACK_MAX_ENTRIES);
        translation_fail(translation, DROP_STACK_OVERFLOW);
        return false;
    }
    translation->stack[++translation->n_stack_nodes] =
        (struct stack_node){*entry, translation->luggage.stack_top};
    translation->luggage.stack_top = translation->n_stack_nodes;
    return true;
}

void translate_push(struct translation *translation, const struct action *action)
{
    struct stack_entry entry = {.size = howmany(action->move.source.n_bits, CHAR_BIT)};
    uint128_t number;

    if (!translate_read(translation, action->move.source, &number))
        return;
    store_be128(entry.number, number);
    translate_stack_entry(translation, &entry);
}

void translate_pop(struct translation *translation, const struct action *action)
{
    const unsigned top = translation->luggage.stack_top;

    if (!top) {
        TRACE(translation, remark, "stack", "the stack is empty, so nothing changes");
        return;
    }
    translation->luggage.stack_top = translation->stack[top].below;
    if (top == translation->n_stack_nodes && top > translation_scope(translation)->n_stack_nodes)
        translation->n_stack_nodes--;
    translate_write(translation, action->move.destination, load_be128(translation->stack[top].entry.number));
}

/* The length leaves out a VLAN tag (ovs-actions(7)). */
void translate_check_size(struct translation *translation, const struct action *action)
{
    const struct packet_model *model = &translation->model;
    struct path_guards *guards = &translation->sketch.guards;
    int64_t largest; /* size on arrival that is not larger */
    bool is_larger;

    if (!translation_refresh_key(translation))
        return;
    largest = (int64_t)action->argument - model->growth + (model->key.vlan_tci ? VLAN_TAG_SIZE : 0);
    is_larger = translation->sketch.size > largest;
    if (is_larger)
        guards->min_size = MAX(guards->min_size, largest + 1);
    else
        guards->max_size = MIN(guards->max_size, largest);
    translate_write(translation, action->move.destination, is_larger);
}
