/* Where a table of the device has all the masks that it can search, frees some for a busy entry. */
#pragma once

#include "offload/plan.h"

/* Evicts the entries of masks on which no entry with traffic depends, if that is enough. The rates of the
 * acting entries have been measured. True if it has evicted any. */
bool mask_review_make_room(struct plan *plan, const struct entry *busy);
