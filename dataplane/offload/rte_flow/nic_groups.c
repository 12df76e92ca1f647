#include "offload/rte_flow/nic_groups.h"

#include "offload/rte_flow/nic_ports.h"

/* A rule that is in the NIC while its ports are live. */
struct choice {
    struct nic_spec spec;
    struct nic_rule rule;
    uint16_t ports[2]; /* 0 for none */
};

struct nic_group {
    struct hash_link link;
    struct nic_group_key key;
    uint32_t number;
    size_t references;
    unsigned n_choices;
    struct choice choices[]; /* the first that is there takes the frames */
};

void nic_groups_init(struct nic_groups *groups, struct nic_rules *rules,
                     const struct offload_context *context)
{
    groups->rules = rules;
    groups->context = context;
    groups->is_live[0] = true;
    number_pool_init(&groups->numbers, 1, NIC_EMPTY_GROUP);
}

void nic_groups_release(struct nic_groups *groups)
{
    number_pool_release(&groups->numbers);
}

static struct choice *add_choice(const struct nic_groups *groups, struct nic_group *group, unsigned counter,
                                 uint16_t watched_port)
{
    struct choice *choice = &group->choices[group->n_choices];

    nic_spec_start(&choice->spec, nic_ports_get(group->key.from), group->number, group->n_choices++);
    nic_spec_match(&choice->spec, &(struct match){0}, group->key.n_tags, 0);
    nic_spec_count(&choice->spec, groups->rules->next_counter++);
    choice->rule.outcome =
        (struct nic_outcome){.group = group->key.body, .bucket_counter = counter, .grown = group->key.grown};
    choice->ports[0] = watched_port;
    return choice;
}

static void end_in_drop(struct choice *choice, enum drop reason, struct switch_port *port)
{
    choice->rule.outcome.drop = reason;
    choice->rule.outcome.to = port;
    nic_spec_drop(&choice->spec);
}

static bool add_choices(const struct nic_groups *groups, struct nic_group *group,
                        const struct edit_bucket *buckets)
{
    const struct nic_group_key *key = &group->key;

    for (unsigned i = 0; i < key->body->n_buckets; i++) {
        const unsigned counter = key->body->buckets[i].counter;
        const uint16_t watched = buckets[i].watched_port;
        struct choice *choice = add_choice(groups, group, counter, watched);
        struct nic_outcome *outcome = &choice->rule.outcome;

        if (!nic_ports_add_exit(groups->context, key->from, &buckets[i].edit, key->n_tags, &choice->spec,
                                outcome))
            return false;
        if (outcome->to && outcome->to->port.number != watched) {
            choice->ports[1] = outcome->to->port.number;
            end_in_drop(add_choice(groups, group, counter, watched), DROP_PORT_DOWN, outcome->to);
        }
        if (!watched)
            return true;
    }
    end_in_drop(add_choice(groups, group, 0, 0), DROP_NO_LIVE_BUCKET, NULL);
    return true;
}

static bool is_wanted(const struct nic_groups *groups, const struct choice *choice)
{
    return groups->is_live[choice->ports[0]] && groups->is_live[choice->ports[1]];
}

/* In an order that never lets a frame reach a choice which is right neither before nor after. */
static struct skip_reason follow_liveness(const struct nic_groups *groups, struct nic_group *group)
{
    struct skip_reason skip_reason = NO_SKIP_REASON;

    for (struct choice *choice = group->choices; choice < group->choices + group->n_choices; choice++) {
        if (!skip_reason.kind && !choice->rule.handle && is_wanted(groups, choice))
            skip_reason = nic_rules_put(groups->rules, &choice->rule, &choice->spec);
    }
    for (unsigned i = group->n_choices; i-- > 0;) {
        if (!is_wanted(groups, &group->choices[i]))
            nic_rules_take_out(groups->rules, &group->choices[i].rule);
    }
    return skip_reason;
}

static void destroy(struct nic_groups *groups, struct nic_group *group)
{
    for (unsigned i = 0; i < group->n_choices; i++) {
        nic_rules_take_out(groups->rules, &group->choices[i].rule);
        nic_rules_collect(groups->rules, &group->choices[i].rule);
    }
    number_pool_return(&groups->numbers, group->number);
    free(group);
}

/* Those of dead buckets too, which will be wanted at a time when there is no way back. */
static struct skip_reason validate(const struct nic_group *group)
{
    for (unsigned i = 0; i < group->n_choices; i++) {
        if (nic_rules_objection(&group->choices[i].spec))
            return (struct skip_reason){SKIP_REFUSED};
    }
    return NO_SKIP_REASON;
}

struct nic_group *nic_groups_hold(struct nic_groups *groups, struct nic_group_key key,
                                  const struct edit_bucket *buckets, struct skip_reason *skip_reason)
{
    const uint64_t hash = hash_bytes(hash_seed, &key, sizeof key);
    struct nic_group *group;
    uint32_t number;

    HASH_SET_FOREACH_WITH_HASH (link, &groups->by_key, hash) {
        group = CONTAINER_OF(link, struct nic_group, link);
        if (memcmp(&group->key, &key, sizeof key) == 0) {
            group->references++;
            return group;
        }
    }
    if (!number_pool_take(&groups->numbers, &number)) {
        *skip_reason = (struct skip_reason){SKIP_FULL};
        return NULL;
    }
    group = memory_zeroed(sizeof *group + (2 * key.body->n_buckets + 1) * sizeof group->choices[0]);
    *group = (struct nic_group){.key = key, .number = number, .references = 1};
    *skip_reason = add_choices(groups, group, buckets) ? follow_liveness(groups, group)
                                                       : (struct skip_reason){SKIP_NO_TRANSFER};
    if (skip_reason->kind || (*skip_reason = validate(group)).kind) {
        destroy(groups, group);
        return NULL;
    }
    hash_set_insert(&groups->by_key, &group->link, hash);
    return group;
}

void nic_groups_drop(struct nic_groups *groups, struct nic_group *group)
{
    if (--group->references > 0)
        return;
    hash_set_remove(&groups->by_key, &group->link);
    destroy(groups, group);
}

uint32_t nic_group_number(const struct nic_group *group)
{
    return group->number;
}

void nic_groups_set_live(struct nic_groups *groups, uint16_t port, bool is_live)
{
    groups->is_live[port] = is_live;
    HASH_SET_FOREACH (link, &groups->by_key) {
        struct nic_group *group = CONTAINER_OF(link, struct nic_group, link);

        if (follow_liveness(groups, group).kind)
            nic_rules_fail(groups->rules, nic_ports_get(group->key.from)->id, "bring back a bucket");
    }
}

void nic_groups_collect(const struct nic_groups *groups)
{
    HASH_SET_FOREACH (link, &groups->by_key) {
        struct nic_group *group = CONTAINER_OF(link, struct nic_group, link);

        for (unsigned i = 0; i < group->n_choices; i++)
            nic_rules_collect(groups->rules, &group->choices[i].rule);
        turnstile_give_way(&groups->rules->lock);
    }
}
