/* Says a flow in a device's terms, or why that cannot be done. */
#pragma once

#include "offload/backend.h"

/* Leaves out the fields that the device cannot test. Returns one of them, or FIELD_COUNT. */
enum field_id recipe_widen_match(const struct backend *backend, struct match *match);

/* What stands in the way of the entry's top flow, however little it does. */
struct obstacle recipe_check_match(const struct backend *backend, const struct offload_context *context,
                                   const struct entry *entry);

/* For the entry's top flow. Whatever the outcome, `recipe->examined` is set. */
struct obstacle recipe_make(const struct backend *backend, const struct offload_context *context,
                            const struct entry *entry, struct recipe *recipe);
