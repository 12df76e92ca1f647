/* Says a flow in a device's terms, or why that cannot be done. */
#pragma once

#include "offload/backend.h"

/* Leaves out the fields that the device cannot test. Returns one of them, or FIELD_COUNT. */
enum field_id hardware_actions_widen_match(const struct backend *backend, struct match *match);

/* What stands in the way of the entry's top flow, however little it does. */
struct skip_reason hardware_actions_check_match(const struct backend *backend,
                                                const struct offload_context *context,
                                                const struct entry *entry);

/* For the entry's top flow. Whatever the outcome, `hw_actions->examined` is set. */
struct skip_reason hardware_actions_make(const struct backend *backend, const struct offload_context *context,
                                         const struct entry *entry, struct hardware_actions *hw_actions);
