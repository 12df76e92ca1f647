/* The XDP program's tables: a search through each one's masks, and hash chains of rules. */
#pragma once

#include "offload/backend.h"
#include "offload/number_pool.h"
#include "offload/xdp/xdp_program.h"

struct xdp_rules {
    const struct xdp_program *program;
    const struct tally *tally;
    struct number_pool rule_numbers;
    struct number_pool mask_numbers;
    struct number_pool group_numbers;
    LIST_HEAD(, xdp_mask_use) masks[N_TABLES];
    struct hash_set groups;
};

/* The program has room for one more rule than `capacity`, so that any can be replaced. */
void xdp_rules_init(struct xdp_rules *rules, const struct xdp_program *program, const struct tally *tally,
                    size_t capacity);
void xdp_rules_release(struct xdp_rules *rules);

/* As in a back end. A guard has no hardware actions. */
struct skip_reason xdp_rules_put(struct xdp_rules *rules, struct entry *entry,
                                 const struct hardware_actions *hw_actions);
void xdp_rules_remove(struct xdp_rules *rules, struct entry *entry);
void xdp_rules_collect_entry(const struct xdp_rules *rules, const struct entry *entry);
void xdp_rules_collect_groups(const struct xdp_rules *rules);
void xdp_rules_stop_group(struct xdp_rules *rules, uint32_t id);
