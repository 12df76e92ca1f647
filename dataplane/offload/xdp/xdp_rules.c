#include "offload/xdp/xdp_rules.h"

#define IS_PLACED_ALIKE(ours, theirs) (offsetof(struct flow_key, ours) == offsetof(struct xdp_key, theirs))

_Static_assert(IS_PLACED_ALIKE(ip_proto, ip_proto) && IS_PLACED_ALIKE(metadata, metadata) &&
                   IS_PLACED_ALIKE(ipv4_src, ipv4) && IS_PLACED_ALIKE(transport, ports) &&
                   IS_PLACED_ALIKE(ip_tos, ip_tos) && IS_PLACED_ALIKE(ipv6_flow, ipv6_flow) &&
                   IS_PLACED_ALIKE(ipv6_src, ipv6) &&
                   offsetof(struct flow_key, nd_target) == sizeof(struct xdp_key),
               "the program's key is the start of the switch's");
_Static_assert(XDP_KEY_VLAN_PRESENT == KEY_VLAN_PRESENT && XDP_KEY_HAS_NETWORK == KEY_HAS_NETWORK &&
                   XDP_KEY_HAS_TRANSPORT == KEY_HAS_TRANSPORT,
               "and has the same flags");
_Static_assert((int)XDP_EFFECT_CLEAR == EFFECT_CLEAR && (int)XDP_EFFECT_WRITE == EFFECT_WRITE &&
                   (int)XDP_EFFECT_METADATA == EFFECT_METADATA && (int)XDP_EFFECT_GOTO == EFFECT_GOTO,
               "effects are numbered alike");

struct xdp_mask_use {
    LIST_ENTRY(xdp_mask_use) siblings;
    const struct mask *mask;
    struct xdp_step step; /* its rank only rises */
    size_t n_rules;
};

struct xdp_group_use {
    struct hash_link link;
    const struct group_body *body; /* NULL once it has been stopped, and has left the set */
    uint32_t id;
    uint32_t number;
    size_t n_rules;
    struct total seen[EDIT_MAX_BUCKETS];
};

/* An entry's `in_device`. */
struct xdp_rule_use {
    uint32_t number;
    struct xdp_mask_use *mask;
    struct xdp_group_use *group; /* or NULL */
    struct total seen;
};

void xdp_rules_init(struct xdp_rules *rules, const struct xdp_program *program, const struct tally *tally,
                    size_t capacity)
{
    rules->program = program;
    rules->tally = tally;
    number_pool_init(&rules->rule_numbers, 1, capacity + 2);
    number_pool_init(&rules->mask_numbers, 0, XDP_MASKS);
    number_pool_init(&rules->group_numbers, 0, XDP_GROUPS);
}

void xdp_rules_release(struct xdp_rules *rules)
{
    number_pool_release(&rules->rule_numbers);
    number_pool_release(&rules->mask_numbers);
    number_pool_release(&rules->group_numbers);
}

static void publish_search(const struct xdp_rules *rules, unsigned table_number)
{
    struct xdp_table *table = &rules->program->whole->tables[table_number];
    struct xdp_search *search = &table->searches[!table->in_use];
    const struct xdp_mask_use *use;

    search->count = 0;
    LIST_FOREACH (use, &rules->masks[table_number], siblings) {
        unsigned at = search->count++;

        for (; at > 0 && search->steps[at - 1].rank < use->step.rank; at--)
            search->steps[at] = search->steps[at - 1];
        search->steps[at] = use->step;
    }
    xdp_program_publish(&table->in_use, !table->in_use);
    xdp_program_synchronize(rules->program);
}

static struct xdp_mask_use *hold_mask(struct xdp_rules *rules, const struct entry *entry)
{
    struct xdp_mask_use *use;
    struct xdp_mask *mask;
    unsigned count = 0;
    uint32_t number;

    LIST_FOREACH (use, &rules->masks[entry->table], siblings) {
        if (use->mask == entry->mask) {
            use->n_rules++;
            return use;
        }
        count++;
    }
    if (count == XDP_MASKS_PER_TABLE || !number_pool_take(&rules->mask_numbers, &number))
        return NULL;
    use = memory_zeroed(sizeof *use);
    *use = (struct xdp_mask_use){.mask = entry->mask, .step.mask = number, .n_rules = 1};
    LIST_INSERT_HEAD(&rules->masks[entry->table], use, siblings);
    mask = &rules->program->whole->masks[number];
    memcpy(mask->bits.words, entry->mask->bits.words, sizeof mask->bits);
    mask->is_wide = false;
    for (unsigned i = XDP_NARROW_WORDS; i < XDP_KEY_WORDS; i++)
        mask->is_wide |= mask->bits.words[i];
    return use;
}

static void release_mask(struct xdp_rules *rules, unsigned table, struct xdp_mask_use *use)
{
    if (!use || --use->n_rules > 0)
        return;
    LIST_REMOVE(use, siblings);
    publish_search(rules, table);
    number_pool_return(&rules->mask_numbers, use->step.mask);
    free(use);
}

static struct xdp_group_use *find_group(const struct xdp_rules *rules, uint32_t id)
{
    HASH_SET_FOREACH_WITH_HASH (link, &rules->groups, hash_mix(hash_seed, id)) {
        if (CONTAINER_OF(link, struct xdp_group_use, link)->id == id)
            return CONTAINER_OF(link, struct xdp_group_use, link);
    }
    return NULL;
}

static struct xdp_group_use *hold_group(struct xdp_rules *rules, const struct hardware_actions *hw_actions)
{
    const uint32_t id = hw_actions->examined->id;
    struct xdp_group_use *use = find_group(rules, id);
    struct xdp_group *group;
    uint32_t number;

    if (use) {
        use->n_rules++;
        return use;
    }
    if (!number_pool_take(&rules->group_numbers, &number))
        return NULL;
    use = memory_zeroed(sizeof *use);
    *use = (struct xdp_group_use){.body = hw_actions->group, .id = id, .number = number, .n_rules = 1};
    hash_set_insert(&rules->groups, &use->link, hash_mix(hash_seed, id));
    group = &rules->program->groups[number];
    group->n_buckets = hw_actions->group->n_buckets;
    memcpy(group->buckets, hw_actions->buckets, group->n_buckets * sizeof group->buckets[0]);
    return use;
}

static void collect_group(const struct xdp_rules *rules, struct xdp_group_use *use)
{
    for (unsigned i = 0; i < use->body->n_buckets; i++) {
        struct total now = xdp_program_count(rules->program, XDP_COUNTER_OF_BUCKET(use->number, i));

        tally_bucket(rules->tally, use->body, use->body->buckets[i].counter, tally_gain(&use->seen[i], now));
    }
}

/* For a group that no packet can reach any longer. */
static void close_group(struct xdp_rules *rules, struct xdp_group_use *use)
{
    collect_group(rules, use);
    for (unsigned i = 0; i < use->body->n_buckets; i++)
        xdp_program_clear(rules->program, XDP_COUNTER_OF_BUCKET(use->number, i));
    hash_set_remove(&rules->groups, &use->link);
    use->body = NULL;
}

static void release_group(struct xdp_rules *rules, struct xdp_group_use *use)
{
    if (!use || --use->n_rules > 0)
        return;
    if (use->body)
        close_group(rules, use);
    number_pool_return(&rules->group_numbers, use->number);
    free(use);
}

/* The program gives back a packet that finds no bucket. */
void xdp_rules_stop_group(struct xdp_rules *rules, uint32_t id)
{
    struct xdp_group_use *use = find_group(rules, id);

    if (!use)
        return;
    __atomic_store_n(&rules->program->groups[use->number].n_buckets, 0, __ATOMIC_RELEASE);
    xdp_program_synchronize(rules->program);
    close_group(rules, use);
}

void xdp_rules_collect_groups(const struct xdp_rules *rules)
{
    HASH_SET_FOREACH (link, &rules->groups)
        collect_group(rules, CONTAINER_OF(link, struct xdp_group_use, link));
}

void xdp_rules_collect_entry(const struct xdp_rules *rules, const struct entry *entry)
{
    struct xdp_rule_use *use = entry->in_device;

    if (entry->flow) {
        tally_flow(
            rules->tally, entry->flow,
            tally_gain(&use->seen, xdp_program_count(rules->program, XDP_COUNTER_OF_RULE(use->number))));
    }
}

static void release_rule(struct xdp_rules *rules, unsigned table, struct xdp_rule_use *use)
{
    if (use->number) {
        xdp_program_clear(rules->program, XDP_COUNTER_OF_RULE(use->number));
        number_pool_return(&rules->rule_numbers, use->number);
    }
    release_group(rules, use->group);
    release_mask(rules, table, use->mask);
    free(use);
}

/* Where the rule's chain names the one numbered `wanted`, or for 0 where it ends. NULL if that is too far. */
static uint32_t *find_link(const struct xdp_program *program, const struct xdp_rule *rule, uint32_t wanted)
{
    const struct xdp_switch *whole = program->whole;
    uint32_t *link =
        &program->chains[xdp_chain_of(whole, rule->mask, &whole->masks[rule->mask], &rule->value)].first;

    for (unsigned step = 0; step < XDP_LONGEST_CHAIN; step++, link = &program->rules[*link].next) {
        if (*link == wanted)
            return link;
    }
    return NULL;
}

static void write_rule(struct xdp_rule *rule, const struct entry *entry, const struct xdp_rule_use *use,
                       const struct hardware_actions *hw_actions)
{
    struct match match;

    *rule = (struct xdp_rule){.mask = use->mask->step.mask, .rank = entry->priority + 1U};
    entry_get_match(entry, &match);
    memcpy(rule->value.words, match.value.words, sizeof rule->value);
    rule->effects = hw_actions ? hw_actions->effects : XDP_EFFECT_GUARD;
    if (!hw_actions)
        return;
    rule->next_table = hw_actions->next_table;
    rule->metadata = hw_actions->metadata;
    rule->metadata_mask = hw_actions->metadata_mask;
    rule->apply = hw_actions->apply;
    rule->write = hw_actions->write;
    if (use->group)
        (rule->apply.exit ? &rule->apply : &rule->write)->target = use->group->number;
}

static struct skip_reason link_rule(struct xdp_rules *rules, const struct entry *entry,
                                    struct xdp_rule_use *use, const struct hardware_actions *hw_actions)
{
    const struct xdp_rule_use *old = entry->in_device;
    struct xdp_rule *rule;
    uint32_t *link;

    if (!(use->mask = hold_mask(rules, entry)))
        return (struct skip_reason){SKIP_MASKS};
    if (!number_pool_take(&rules->rule_numbers, &use->number) ||
        (hw_actions && hw_actions->group && !(use->group = hold_group(rules, hw_actions))))
        return (struct skip_reason){SKIP_REFUSED};
    rule = &rules->program->rules[use->number];
    write_rule(rule, entry, use, hw_actions);
    link = find_link(rules->program, rule, old ? old->number : 0);
    if (!link)
        return (struct skip_reason){SKIP_REFUSED};
    if (rule->rank > use->mask->step.rank) {
        use->mask->step.rank = rule->rank;
        publish_search(rules, entry->table);
    }
    rule->next = old ? rules->program->rules[old->number].next : 0;
    xdp_program_publish(link, use->number);
    xdp_program_synchronize(rules->program);
    return NO_SKIP_REASON;
}

struct skip_reason xdp_rules_put(struct xdp_rules *rules, struct entry *entry,
                                 const struct hardware_actions *hw_actions)
{
    struct xdp_rule_use *use = memory_zeroed(sizeof *use);
    struct skip_reason skip_reason = link_rule(rules, entry, use, hw_actions);

    if (skip_reason.kind) {
        release_rule(rules, entry->table, use);
        return skip_reason;
    }
    if (entry->in_device) {
        xdp_rules_collect_entry(rules, entry);
        release_rule(rules, entry->table, entry->in_device);
    }
    entry->in_device = use;
    return NO_SKIP_REASON;
}

void xdp_rules_remove(struct xdp_rules *rules, struct entry *entry)
{
    struct xdp_rule_use *use = entry->in_device;
    const struct xdp_rule *rule = &rules->program->rules[use->number];

    xdp_program_publish(find_link(rules->program, rule, use->number), rule->next);
    xdp_program_synchronize(rules->program);
    xdp_rules_collect_entry(rules, entry);
    release_rule(rules, entry->table, use);
    entry->in_device = NULL;
}
