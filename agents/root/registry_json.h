/* A registry as users get it. docs/faults.md lists the members. Each function returns a new reference. */
#pragma once

#include "root/expected.h"

/* With `in_full`, an absent node also has its last members from the map. */
json_t *registry_json_faults(const struct registry *registry, const struct expected *expected, bool in_full);

/* What is absent and no fault yet: since a restart, or for the moment in which the map settles. */
json_t *registry_json_awaited(const struct registry *registry);

/* A list of the members of every node, present or not. */
json_t *registry_json_nodes(const struct registry *registry);

json_t *registry_json_inventory(const struct registry *registry, const struct expected *expected,
                                int64_t now_ms);
