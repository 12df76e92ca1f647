#include "tables/group_selection.h"

#include <string.h>

#include <knit/util.h>

#include "lib/memory.h"

const char *const group_selection_method_names[SELECTION_METHODS] = {"", "hash", "dp_hash"};

enum selection_method group_selection_method_by_name(const char *name)
{
    enum selection_method method = 0;

    while (method < SELECTION_METHODS && strcmp(name, group_selection_method_names[method]) != 0)
        method++;
    return method;
}

void group_selection_set_field(struct selected_field *selected, enum field_id id, const uint8_t *mask)
{
    uint8_t placed[FIELD_MAX_SIZE];

    if (mask)
        field_place(&fields[id], mask, placed);
    else
        field_full_mask(&fields[id], placed);
    *selected = (struct selected_field){id};
    field_unplace(&fields[id], placed, selected->mask);
}

bool group_selection_get_mask(const struct selected_field *selected, uint8_t mask[FIELD_MAX_SIZE])
{
    const bool is_partial = !field_mask_is_full(&fields[selected->field], selected->mask);

    for (unsigned i = 0; i < FIELD_MAX_SIZE; i++)
        mask[i] = is_partial ? selected->mask[i] : UINT8_MAX;
    return is_partial;
}

enum openflow_error group_selection_check(const struct group_selection *selection)
{
    static const uint8_t nothing[FIELD_MAX_SIZE];
    bool is_selected[FIELD_COUNT] = {0};

    if (selection->method >= SELECTION_METHODS ||
        (selection->n_fields && selection->method != SELECTION_HASH) ||
        (selection->parameter && selection->method == SELECTION_DEFAULT))
        return REFUSED_PROPERTY_BAD_VALUE;
    for (unsigned i = 0; i < selection->n_fields; i++) {
        const struct selected_field *selected = &selection->fields[i];
        const struct field *field = &fields[selected->field];

        if (is_selected[selected->field])
            return REFUSED_MATCH_DUPLICATE_FIELD;
        is_selected[selected->field] = true;
        if (field->flags & FIELD_MASKABLE ? memcmp(selected->mask, nothing, field->size) == 0
                                          : !field_mask_is_full(field, selected->mask))
            return REFUSED_MATCH_BAD_MASK;
    }
    return ACCEPTED;
}

struct group_selection group_selection_copy(const struct group_selection *selection)
{
    const size_t size = selection->n_fields * sizeof *selection->fields;
    struct group_selection copy = *selection;

    copy.fields = size ? memcpy(memory_zeroed(size), selection->fields, size) : NULL;
    return copy;
}

enum parse_depth group_selection_depth(const struct group_selection *selection)
{
    enum parse_depth depth = PARSE_ALL;

    for (unsigned i = 0; i < selection->n_fields; i++)
        depth = MAX(depth, field_parse_depth(&fields[selection->fields[i].field]));
    return depth;
}
