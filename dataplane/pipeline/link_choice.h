/* How multipath and bundle choose among links (ovs-actions(7)). A choice depends only on the packet and the
 * action, so it is the same in every switch and after a restart. */
#pragma once

#include "pipeline/port.h"
#include "tables/action.h"

/* Sets the bits of `read` that the hash depends on. */
uint64_t link_choice_hash(const struct action *action, const struct flow_key *key, struct flow_key *read);

/* From 0 to the action's max_link. Adds the links that it has looked at to `work`. */
uint16_t link_choice_multipath(const struct action *action, uint64_t hash, uint32_t *work);

/* A live member, or PORT_ANY. */
uint16_t link_choice_bundle(const struct action *action, uint64_t hash, const struct port_map *ports,
                            uint32_t *work);
