/* How a select group hashes packets: Netronome's extension, as ovs-ofctl(8) has it. */
#pragma once

#include "base/field.h"
#include "lib/channel/openflow_error.h"

/* Without a field, all methods hash the same headers. */
enum selection_method {
    SELECTION_DEFAULT,
    SELECTION_HASH,
    SELECTION_DP_HASH,
    SELECTION_METHODS,
};

struct selected_field {
    uint8_t field;
    uint8_t mask[FIELD_MAX_SIZE]; /* plain */
};

struct group_selection {
    enum selection_method method;
    uint64_t parameter; /* joins the hash's seed */
    unsigned n_fields;  /* only for SELECTION_HASH */
    struct selected_field *fields;
};

/* The default's is empty. */
extern const char *const group_selection_method_names[SELECTION_METHODS];

/* SELECTION_METHODS if there is none of that name. */
enum selection_method group_selection_method_by_name(const char *name);

/* Drops the mask's bits beyond the field's. A NULL mask means all bits. */
void group_selection_set_field(struct selected_field *selected, enum field_id id, const uint8_t *mask);

/* The mask as Open vSwitch has it: all ones if it selects the whole field. False in that case. */
bool group_selection_get_mask(const struct selected_field *selected, uint8_t mask[FIELD_MAX_SIZE]);

enum openflow_error group_selection_check(const struct group_selection *selection);

/* The caller frees the copy's fields. */
struct group_selection group_selection_copy(const struct group_selection *selection);

enum parse_depth group_selection_depth(const struct group_selection *selection);
