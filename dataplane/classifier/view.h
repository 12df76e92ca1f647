/* A table's subtables as readers see them, and the search through them. */
#pragma once

#include "classifier/layout.h"

/* Never changed once published, and sorted by falling top rank. */
struct classifier_view {
    unsigned count;
    unsigned cost;
    struct layout_slot slots[];
};

/* Of the subtables of both layouts. NULL if there are none. */
struct classifier_view *view_create(const struct layout *layout, const struct layout *more);

/* Improves on what the first subtable has found. */
void view_search_other_subtables(const struct classifier_view *view, const struct flow_key *const *keys,
                                 unsigned n, uint32_t *found);
